import { sleep } from "../../core/abort.js";
import { hasCode, messageOf } from "../../core/errors.js";
import { browsePhones, type MdnsOptions } from "../../lockdown/discovery.js";
import type { Usbmux } from "../../usbmux/client.js";
import { LOCKDOWN_PORT } from "../../usbmux/route.js";
import { candidatesFor, phoneAtAddress } from "../devices/network.js";
import type { Log } from "./events.js";

export interface NetworkPresenceOptions {
  usbmux: Usbmux;
  probeEveryMs: number;
  signal: AbortSignal;
  log: Log;
  onArrival(udid: string): void;
}

/** Knows which phones answer on the network now, at addresses from the config or from Bonjour. */
export class NetworkPresence {
  readonly #options: NetworkPresenceOptions;
  readonly #addresses = new Map<string, string>();
  readonly #probed = new Set<string>();

  constructor(options: NetworkPresenceOptions) {
    this.#options = options;
  }

  addressOf(udid: string): string | undefined {
    return this.#addresses.get(udid);
  }

  /** Looks at a fixed address until the agent stops. Without `udid`, the phone there is asked for it. */
  watch(address: string, udid?: string): void {
    void this.#probe(address, udid === undefined ? [] : [udid], true);
  }

  /** Gives the function that ends the search. `knownUdids` adds to the phones whose pairings can be listed. */
  discover(knownUdids: () => string[], mdns?: MdnsOptions): Promise<() => void> {
    const { usbmux, log, signal } = this.#options;
    return browsePhones(
      (announcement) => {
        candidatesFor(usbmux, announcement, knownUdids())
          .then((udids) => (udids.length > 0 ? this.#probe(announcement.host, udids, false) : undefined))
          .catch((error: unknown) => signal.aborted || log("warning", messageOf(error)));
      },
      ({ message }) => log("warning", message),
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
        const phone = await phoneAtAddress(usbmux, address, present ? [present] : candidates, signal);
        (await phone.route.connect(LOCKDOWN_PORT)).destroy();
        const arrived = present === undefined;
        present = phone.udid;
        complaint = undefined;
        this.#addresses.set(present, address);
        if (arrived) onArrival(present);
      } catch (error) {
        if (present !== undefined && this.#addresses.get(present) === address)
          this.#addresses.delete(present);
        present = undefined;
        const merelyAway = hasCode(error, "NO_DEVICE", "CONNECTION_LOST", "TIMEOUT", "CANCELLED");
        if (!merelyAway && complaint !== messageOf(error)) log("warning", messageOf(error));
        complaint = messageOf(error);
        if (!forGood) break;
      }
      await sleep(probeEveryMs, signal).catch(() => {});
    } while (!signal.aborted);
    this.#probed.delete(address);
  }
}
