import { createHmac, hkdfSync } from "node:crypto";
import type { EventEmitter } from "node:events";
import { isIPv4 } from "node:net";
import { IbackupError, messageOf } from "../core/errors.js";
import type { HostAndPort } from "../core/sockets.js";
import { tracer } from "../core/trace.js";
import { asString } from "../plist/values.js";
import { LOCAL_NETWORK_HINT, mayLackPermission } from "../usbmux/route.js";

const QUERY_EVERY_MS = 60_000;
/** For a phone that is waking up, and against lost datagrams. */
const ASK_AGAIN_AFTER_MS = [1000, 2000];

const trace = tracer("discovery");

/** A phone that announces itself by Bonjour. */
export interface Announcement {
  host: string;
  /** Whether it may be paired with the host of this id, or before iOS 26.4 has one of these MAC addresses. Only a session proves it. */
  mayBe(hostId: string, macs: readonly (string | undefined)[]): boolean;
}

export interface Advert extends HostAndPort {
  name: string;
  identifier: string | undefined;
  tags: string[];
}

interface Mdns extends EventEmitter {
  query(name: string, type: string, sent: (error: unknown) => void): void;
}

/** The MAC address that a phone's Bonjour name starts with. */
export function macInName(name: string): string | undefined {
  return /^(?:[0-9a-f]{2}:){5}[0-9a-f]{2}/i.exec(name)?.[0].toLowerCase();
}

/** Options for the multicast-dns package, with which tests keep Bonjour on loopback. */
export type MdnsOptions = Record<string, unknown>;

/** What a phone announces for each host that it is paired with. */
export function authTag(hostId: string, identifier: string): string {
  const key = Buffer.from(hkdfSync("sha512", hostId, "", "", 32));
  return createHmac("sha256", key).update(identifier).digest().subarray(0, 8).toString("base64");
}

/** Listens for phones until the returned function is called. A phone is reported anew about once a minute. */
export function browsePhones(
  onPhone: (announcement: Announcement) => void,
  onError: (error: IbackupError) => void,
  mdns?: MdnsOptions,
): Promise<() => void> {
  const onAdvert = ({ name, host, identifier, tags }: Advert): void => {
    const mac = macInName(name);
    const mayBe: Announcement["mayBe"] = (hostId, macs) =>
      identifier !== undefined && tags.length > 0
        ? tags.includes(authTag(hostId, identifier))
        : mac !== undefined && macs.some((known) => known?.toLowerCase() === mac);
    onPhone({ host, mayBe });
  };
  return browse("apple-mobdev2", onAdvert, onError, mdns);
}

/** The same for any of Apple's TCP services. */
export async function browse(
  type: string,
  onAdvert: (advert: Advert) => void,
  onError: (error: IbackupError) => void,
  mdns: MdnsOptions = {},
): Promise<() => void> {
  const { Bonjour } = await import("bonjour-service");
  const bonjour = new Bonjour(mdns, (error: unknown) => trace("%s", error));
  const socket = (bonjour as unknown as { server: { mdns: Mdns } }).server.mdns;
  // The package leaves its socket's errors unhandled, which would end the process.
  socket.on("error", (cause: unknown) => {
    const hint = "Free UDP port 5353, or name the phone with --address.";
    onError(new IbackupError("PORT_IN_USE", `Bonjour cannot listen (${messageOf(cause)}).`, { hint, cause }));
  });
  const find = (): { stop(): void } =>
    bonjour.find({ type, protocol: "tcp" }, ({ name, port, txt, addresses = [], referer }) => {
      const fields: [string, unknown][] = Object.entries(txt ?? {});
      const identifier = fields.find(([key]) => key.toLowerCase() === "identifier")?.[1];
      const tags = fields.filter(([key]) => /^authTag(#\d+)?$/i.test(key)).map(([, tag]) => String(tag));
      // The sender's own address is reachable from here, where an announced one may be link-local.
      const sender = referer?.address;
      const host = addresses.find((address) => address === sender) ?? addresses.find(isIPv4) ?? sender;
      if (host !== undefined) onAdvert({ name, host, port, identifier: asString(identifier), tags });
    });
  // The package's own questions hide a failure to send them.
  const askAgain = (): void =>
    socket.query(`_${type}._tcp.local`, "PTR", (cause) => {
      if (!mayLackPermission(cause)) return;
      onError(
        new IbackupError("NO_DEVICE", "Bonjour cannot reach the network (EHOSTUNREACH).", {
          hint: LOCAL_NETWORK_HINT,
          cause,
        }),
      );
    });
  const repeats = ASK_AGAIN_AFTER_MS.map((ms) => setTimeout(askAgain, ms));
  // A browser reports each name once, and a phone that comes home may have a new address.
  let browser = find();
  const timer = setInterval(() => {
    browser.stop();
    browser = find();
  }, QUERY_EVERY_MS);
  return () => {
    for (const each of [timer, ...repeats]) clearTimeout(each);
    browser.stop();
    bonjour.destroy();
  };
}
