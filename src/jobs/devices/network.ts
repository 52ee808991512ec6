import { onAbort, sleep } from "../../core/abort.js";
import { canonicalUdid, isPlausibleUdid } from "../../core/device-id.js";
import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import { type HostAndPort, parseHostAndPort } from "../../core/sockets.js";
import { withLockdown } from "../../lockdown/client.js";
import { type Announcement, browsePhones } from "../../lockdown/discovery.js";
import { isLockdownError } from "../../lockdown/errors.js";
import { PairedSession } from "../../lockdown/paired-session.js";
import { Pairings } from "../../lockdown/pairings.js";
import type { Phone } from "../../lockdown/phone.js";
import { asString } from "../../plist/values.js";
import type { Usbmux } from "../../usbmux/client.js";
import { LOCKDOWN_PORT, routeOverNetwork } from "../../usbmux/route.js";
import { KNOCK_EVERY_MS, knock } from "../../usbmux/wake.js";
import type { DeviceOptions } from "./options.js";

const DISCOVERY_MS = 3000;

interface Approach {
  signal: AbortSignal | undefined;
  /** Leave the phone asleep if it is. */
  quiet?: boolean;
  /** Let the phone's key decide even if there is only one candidate. */
  prove?: boolean;
}

export function parsePhoneAddress(text: string): HostAndPort {
  const address = parseHostAndPort(text.trim(), LOCKDOWN_PORT);
  if (address) return address;
  throw new IbackupError("INVALID_ARGUMENT", `"${text}" is not a network address.`, {
    hint: "Write the phone's IP address or host name, such as 192.168.1.23.",
  });
}

/** The phone at an address. Without `candidates`, the UDIDs that it may have, it is asked for its own. */
export async function phoneAtAddress(
  usbmux: Usbmux,
  address: string,
  candidates: readonly string[],
  { signal, quiet = false, prove }: Approach,
): Promise<Phone> {
  const route = { ...routeOverNetwork(parsePhoneAddress(address), signal, usbmux.trace), quiet };
  const pairings = new Pairings(usbmux);
  const askUdid = async (): Promise<string[]> => {
    const claimed = await withLockdown(route, signal, (lockdown) =>
      lockdown.getValue(undefined, "UniqueDeviceID").catch((error: unknown) => {
        if (!isLockdownError(error, "GetProhibited")) throw error;
      }),
    );
    const udid = asString(claimed);
    return udid === undefined ? pairings.knownUdids() : [udid];
  };
  const phones = (candidates.length > 0 ? candidates : await askUdid())
    .map(canonicalUdid)
    .filter(isPlausibleUdid)
    .map((udid): Phone => ({ udid, route, usbmux, pairings, signal }));
  if (phones[0] && phones.length === 1 && !prove) return phones[0];
  for (const phone of phones) if (await isPairedAs(phone)) return phone;
  throw new IbackupError("NOT_PAIRED", `The device at ${address} is not a phone that this computer knows.`, {
    hint: "Connect it by USB once and run `ibackup wifi on`, or name it with --udid.",
  });
}

async function isPairedAs(phone: Phone): Promise<boolean> {
  try {
    (await PairedSession.open(phone, await phone.pairings.read(phone))).close();
    return true;
  } catch (error) {
    if (hasCode(error, "NOT_PAIRED", "DEVICE_KEY_MISMATCH")) return false;
    throw error;
  }
}

/** The paired phones that an announcement may be from. Its tag names this host, and no phone. */
export async function candidatesFor(
  usbmux: Usbmux,
  announcement: Announcement,
  alsoKnown: readonly string[],
): Promise<string[]> {
  const pairings = new Pairings(usbmux);
  const candidates: string[] = [];
  for (const udid of new Set([...alsoKnown, ...pairings.knownUdids()].map(canonicalUdid))) {
    const record = await pairings.read({ udid });
    if (record && announcement.mayBe(record.hostId, [record.wifiMac, pairings.whereabouts(udid).mac]))
      candidates.push(udid);
  }
  return candidates;
}

/** The paired phones that answer by Bonjour within a few seconds. Others are never contacted. */
export async function discoverPhones(
  usbmux: Usbmux,
  { udid, signal, mdns }: DeviceOptions,
): Promise<Phone[]> {
  const phones = new Map<string, Phone>();
  const lookups: Promise<void>[] = [];
  const finished = new AbortController();
  const finish = (): void => finished.abort();
  let failure: IbackupError | undefined;
  const lookUp = async (announcement: Announcement): Promise<void> => {
    const candidates = await candidatesFor(usbmux, announcement, udid === undefined ? [] : [udid]);
    if (candidates.length === 0) return;
    const phone = await phoneAtAddress(usbmux, announcement.host, candidates, { signal, prove: true });
    phones.set(phone.udid, phone);
    if (udid !== undefined && phone.udid === canonicalUdid(udid)) finish();
  };
  const onError = (error: IbackupError): void => {
    failure = error;
    finish();
  };
  const stopBrowsing = await browsePhones(
    (found) => lookups.push(lookUp(found).catch(() => {})),
    onError,
    mdns,
  );
  const stopWatching = onAbort(signal, finish);
  // A sleeping phone does not answer Bonjour.
  const pairings = new Pairings(usbmux);
  const wanted = udid === undefined ? pairings.knownUdids() : [canonicalUdid(udid)].filter(isPlausibleUdid);
  const wakeAll = (): void => {
    for (const host of wanted.flatMap((each) => pairings.whereabouts(each).host ?? [])) knock(host);
  };
  const knocking = setInterval(wakeAll, KNOCK_EVERY_MS);
  wakeAll();
  await sleep(DISCOVERY_MS, finished.signal).catch(() => {});
  clearInterval(knocking);
  stopBrowsing();
  stopWatching();
  if (failure) throw failure;
  await Promise.all(lookups);
  throwIfCancelled(signal);
  return [...phones.values()];
}
