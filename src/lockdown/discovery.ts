import { createHmac, hkdfSync } from "node:crypto";
import type { EventEmitter } from "node:events";
import { isIPv4 } from "node:net";
import { IbackupError, messageOf } from "../core/errors.js";
import { tracer } from "../core/trace.js";

const QUERY_EVERY_MS = 60_000;

const trace = tracer("discovery");

/** A phone that announces itself by Bonjour. */
export interface Announcement {
  host: string;
  /** Whether it says that it is paired with the host of this id. Only a session proves it. */
  knowsHost(hostId: string): boolean;
}

/** Options for the multicast-dns package, with which tests keep Bonjour on loopback. */
export type MdnsOptions = Record<string, unknown>;

/** What a phone announces for each host that it is paired with. Its MAC address is no use: it is often private. */
export function authTag(hostId: string, identifier: string): string {
  const key = Buffer.from(hkdfSync("sha512", hostId, "", "", 32));
  return createHmac("sha256", key).update(identifier).digest().subarray(0, 8).toString("base64");
}

/** Listens for phones until the returned function is called. A phone is reported anew about once a minute. */
export async function browsePhones(
  onPhone: (announcement: Announcement) => void,
  onError: (error: IbackupError) => void,
  mdns: MdnsOptions = {},
): Promise<() => void> {
  const { Bonjour } = await import("bonjour-service");
  const bonjour = new Bonjour(mdns, (error: unknown) => trace("%s", error));
  // The package leaves its socket's errors unhandled, which would end the process.
  (bonjour as unknown as { server: { mdns: EventEmitter } }).server.mdns.on("error", (cause: unknown) => {
    const hint = "Free UDP port 5353, or name the phone with --address.";
    onError(new IbackupError("PORT_IN_USE", `Bonjour cannot listen (${messageOf(cause)}).`, { hint, cause }));
  });
  const browse = (): { stop(): void } =>
    bonjour.find({ type: "apple-mobdev2", protocol: "tcp" }, ({ txt, addresses = [], referer }) => {
      const fields: [string, unknown][] = Object.entries(txt ?? {});
      const identifier = fields.find(([key]) => key.toLowerCase() === "identifier")?.[1];
      const tags = fields.filter(([key]) => /^authTag(#\d+)?$/i.test(key)).map(([, tag]) => String(tag));
      // The sender's own address is reachable from here, where an announced one may be link-local.
      const sender = referer?.address;
      const host = addresses.find((address) => address === sender) ?? addresses.find(isIPv4) ?? sender;
      if (host === undefined || typeof identifier !== "string") return;
      onPhone({ host, knowsHost: (hostId) => tags.includes(authTag(hostId, identifier)) });
    });
  // A browser reports each name once, and a phone that comes home may have a new address.
  let browser = browse();
  const timer = setInterval(() => {
    browser.stop();
    browser = browse();
  }, QUERY_EVERY_MS);
  return () => {
    clearInterval(timer);
    browser.stop();
    bonjour.destroy();
  };
}
