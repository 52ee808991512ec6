import { sleep } from "../../core/abort.js";
import { hasCode, type IbackupError, messageOf } from "../../core/errors.js";
import { parseHostAndPort } from "../../core/sockets.js";
import { toIbackupError } from "../../core/system-errors.js";
import { withLockdown } from "../../lockdown/client.js";
import { browsePhones, type MdnsOptions } from "../../lockdown/discovery.js";
import { Pairings } from "../../lockdown/pairings.js";
import type { Usbmux } from "../../usbmux/client.js";
import { LOCKDOWN_PORT, mayLackPermission } from "../../usbmux/route.js";
import { knock } from "../../usbmux/wake.js";
import { candidatesFor, phoneAtAddress } from "../devices/network.js";
import type { Log } from "./events.js";

const explain = ({ message, hint }: IbackupError): string => `${message} ${hint ?? ""}`.trim();

export interface NetworkPresenceOptions {
  usbmux: Usbmux;
  probeEveryMs: number;
  signal: AbortSignal;
  log: Log;
  onArrival(udid: string): void;
}

/** Knows which phones answer on the network now, at addresses from the config or from Bonjour. Looking wakes none. */
export class NetworkPresence {
  readonly #options: NetworkPresenceOptions;
  readonly #addresses = new Map<string, string>();
  readonly #probed = new Set<string>();
  /** The fixed addresses, each with its phone if that is known. */
  readonly #watched = new Map<string, string | undefined>();
  #discovering = false;

  constructor(options: NetworkPresenceOptions) {
    this.#options = options;
  }

  addressOf(udid: string): string | undefined {
    return this.#addresses.get(udid);
  }

  /** Looks at a fixed address until the agent stops. Without `udid`, the phone there is asked for it. */
  watch(address: string, udid?: string): void {
    this.#watched.set(address, udid ?? this.#watched.get(address));
    void this.#probe(address, udid === undefined ? [] : [udid], true);
  }

  /** Sends one datagram to each place where the phone may be asleep. `listedAt` is where a daemon last had it. */
  wake(udid: string, listedAt: string | undefined): void {
    const pairings = new Pairings(this.#options.usbmux);
    const lastAt = (phone: string): string | undefined => pairings.whereabouts(phone).host;
    const last = this.#discovering ? lastAt(udid) : undefined;
    const hosts = new Set([listedAt, last]);
    for (const [address, known] of this.#watched) {
      const host = parseHostAndPort(address.trim(), LOCKDOWN_PORT)?.host;
      const owner = known ?? [udid, ...pairings.knownUdids()].find((phone) => lastAt(phone) === host);
      if ((owner ?? udid) === udid) hosts.add(host);
    }
    for (const host of hosts) if (host !== undefined) knock(host);
    // It would be asleep again before Bonjour is next asked.
    if (last !== undefined) void this.#probe(last, [udid], false);
  }

  /** Gives the function that ends the search. `knownUdids` adds to the phones whose pairings can be listed. */
  discover(knownUdids: () => string[], mdns?: MdnsOptions): Promise<() => void> {
    const { usbmux, log, signal } = this.#options;
    this.#discovering = true;
    return browsePhones(
      (announcement) => {
        candidatesFor(usbmux, announcement, knownUdids())
          .then((udids) => (udids.length > 0 ? this.#probe(announcement.host, udids, false) : undefined))
          .catch((error: unknown) => signal.aborted || log("warning", messageOf(error)));
      },
      (error) => log("warning", explain(error)),
      mdns,
    );
  }

  /** A discovered address is given up when nothing answers there, until it is announced again. */
  async #probe(address: string, candidates: string[], forGood: boolean): Promise<void> {
    if (this.#probed.has(address)) return;
    this.#probed.add(address);
    const { usbmux, signal, probeEveryMs, log, onArrival } = this.#options;
    let present: string | undefined;
    let complaint: string | undefined;
    do {
      try {
        const phone = await phoneAtAddress(usbmux, address, present ? [present] : candidates, {
          signal,
          quiet: true,
          prove: !forGood && !present,
        });
        await withLockdown(phone.route, signal, async () => {});
        const arrived = present === undefined;
        present = phone.udid;
        complaint = undefined;
        this.#addresses.set(present, address);
        if (forGood) this.#watched.set(address, present);
        if (arrived) onArrival(present);
      } catch (error) {
        if (present !== undefined && this.#addresses.get(present) === address)
          this.#addresses.delete(present);
        present = undefined;
        const merelyAway = hasCode(error, "NO_DEVICE", "CONNECTION_LOST", "TIMEOUT", "CANCELLED");
        const notOurs = !forGood && hasCode(error, "NOT_PAIRED");
        const worthSaying = (!merelyAway && !notOurs) || (forGood && mayLackPermission(error));
        if (worthSaying && complaint !== messageOf(error)) log("warning", explain(toIbackupError(error)));
        complaint = messageOf(error);
        if (!forGood) break;
      }
      await sleep(probeEveryMs, signal).catch(() => {});
    } while (!signal.aborted);
    this.#probed.delete(address);
  }
}
