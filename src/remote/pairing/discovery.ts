import { onAbort, sleep } from "../../core/abort.js";
import { type IbackupError, throwIfCancelled } from "../../core/errors.js";
import { formatHostAndPort, type HostAndPort } from "../../core/sockets.js";
import { type Advert, browse, type MdnsOptions } from "../../lockdown/discovery.js";
import type { RemoteRecord } from "./records.js";
import { sipHash } from "./siphash.js";

const DISCOVERY_MS = 3000;

export interface Search {
  signal?: AbortSignal | undefined;
  mdns?: MdnsOptions | undefined;
}

/** What a device announces beside an identifier, so that only those paired with it can tell who it is. */
export function authTag(irk: Buffer, identifier: string): string {
  const hash = Buffer.alloc(8);
  hash.writeBigUInt64BE(sipHash(irk, Buffer.from(identifier)));
  return hash.toString("base64", 2);
}

/** Where the devices of these records announce themselves. Only verifying proves who is there. */
export async function findPaired(
  records: readonly RemoteRecord[],
  search: Search,
): Promise<{ udid: string; record: RemoteRecord; address: HostAndPort }[]> {
  const match = (adverts: Advert[]) =>
    records.flatMap((record) => {
      const { deviceIrk: irk, udid } = record;
      const address = adverts.find(
        ({ identifier, tags }) => irk && identifier && tags.includes(authTag(irk, identifier)),
      );
      return address ? [{ udid, record, address: { host: address.host, port: address.port } }] : [];
    });
  return match(await collect("remotepairing", search, (adverts) => match(adverts).length === records.length));
}

/** The devices that are showing their pairing screen. */
export function findPairable(search: Search): Promise<Advert[]> {
  return collect("remotepairing-manual-pairing", search, () => false);
}

async function collect(
  type: string,
  { signal, mdns }: Search,
  enough: (adverts: Advert[]) => boolean,
): Promise<Advert[]> {
  const adverts = new Map<string, Advert>();
  const finished = new AbortController();
  let failure: IbackupError | undefined;
  const onAdvert = (advert: Advert): void => {
    adverts.set(formatHostAndPort(advert), advert);
    if (enough([...adverts.values()])) finished.abort();
  };
  const onError = (error: IbackupError): void => {
    failure = error;
    finished.abort();
  };
  const stopBrowsing = await browse(type, onAdvert, onError, mdns);
  const stopWatching = onAbort(signal, () => finished.abort());
  await sleep(DISCOVERY_MS, finished.signal).catch(() => {});
  stopBrowsing();
  stopWatching();
  if (failure) throw failure;
  throwIfCancelled(signal);
  return [...adverts.values()];
}
