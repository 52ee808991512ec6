import { setMaxListeners } from "node:events";
import { onAbort, sleep } from "../../core/abort.js";
import { canonicalUdid } from "../../core/device-id.js";
import type { IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { WorkerClient } from "../../core/worker.js";
import type { MdnsOptions } from "../../lockdown/discovery.js";
import { Pairings } from "../../lockdown/pairings.js";
import { phoneLayout } from "../../store/layout.js";
import { Usbmux, type UsbmuxOptions } from "../../usbmux/client.js";
import { type AttachedDevice, type DeviceWatcher, watchDevices } from "../../usbmux/watcher.js";
import { type Config, settingsFor } from "../config/settings.js";
import type { AgentEvent, AgentNote, Log } from "./events.js";
import { NetworkPresence } from "./network-presence.js";
import { Notifier } from "./notifier.js";
import { type KeeperContext, PhoneKeeper } from "./phone-keeper.js";
import type { StatusWorker } from "./status-worker.js";

const CHECK_EVERY_MS = 1000;
const PROBE_EVERY_MS = 15_000;
/** A phone that is due and out of reach may be asleep. It is kept awake until a probe has had its turn. */
const WAKE = { everyMs: 5 * 60_000, forMs: PROBE_EVERY_MS + 5000 };
const REFRESH_EVERY_MS = 10 * 60_000;
const COMPLAIN_EVERY_MS = 24 * 3_600_000;

export interface AgentOptions extends UsbmuxOptions {
  store: string;
  config: Config;
  /** Where to look for phones, besides the addresses in the config. */
  addresses?: readonly string[] | undefined;
  /** How long a phone may be silent in a backup. */
  timeoutMs?: number | undefined;
  /** Stops the agent. */
  signal: AbortSignal;
  onEvent(event: AgentEvent | AgentNote): void;
  /** The clock and the pace at which it is looked at, for tests. */
  clock?: { now(): number; tickMs: number } | undefined;
  mdns?: MdnsOptions | undefined;
}

/** Backs up each paired phone whenever it is in reach and due, until the signal aborts. */
export async function runAgent(options: AgentOptions): Promise<void> {
  await new Agent(options).run();
}

class Agent {
  readonly #options: AgentOptions;
  readonly #keepers = new Map<string, PhoneKeeper>();
  readonly #context: KeeperContext;
  readonly #notifier: Notifier;
  readonly #network: NetworkPresence;
  readonly #watcher: DeviceWatcher;
  /** Where a daemon last listed each phone on the network. */
  readonly #listedAt = new Map<string, string>();
  readonly #wakingSince = new Map<string, number>();
  #refreshedAt = 0;
  #complainedAt: number | undefined;

  constructor(options: AgentOptions) {
    const { signal, usbmuxd, timeoutMs, clock, config, onEvent } = options;
    const now = (): number => clock?.now() ?? Date.now();
    const log: Log = (event, message, udid) => onEvent({ event, udid, message, date: new Date(now()) });
    const tell = (event: AgentEvent): void => {
      onEvent(event);
      this.#notifier.tell(event);
    };
    setMaxListeners(0, signal);
    this.#options = options;
    this.#context = { now, signal, usbmuxd, timeoutMs, log, tell, refresh: () => this.#refresh() };
    this.#notifier = new Notifier(config, log);
    this.#network = new NetworkPresence({
      usbmux: new Usbmux({ usbmuxd, signal }),
      probeEveryMs: clock?.tickMs ?? Math.min(PROBE_EVERY_MS, config.allPhones.intervalMs ?? PROBE_EVERY_MS),
      signal,
      log,
      onArrival: (udid) => this.#onAttached({ udid, connection: "network" }),
    });
    this.#watcher = watchDevices({ usbmuxd })
      .on("attached", (device) => this.#onAttached(device))
      .on("changed", (device) => this.#onAttached(device))
      .on("listening", () => log("notice", "Listening to usbmuxd."))
      .on("warning", ({ message }) => log("notice", `${message} Waiting for it.`));
  }

  async run(): Promise<void> {
    const { config, addresses = [], signal, clock, mdns } = this.#options;
    let stopDiscovering: (() => void) | undefined;
    try {
      for (const [udid, { address }] of config.phones) {
        this.#keeper(udid).known = true;
        if (address !== undefined) this.#network.watch(address, udid);
      }
      for (const address of addresses) this.#network.watch(address);
      if (addresses.length > 0 || config.general.discover) {
        for (const udid of new Pairings(new Usbmux(this.#options)).knownUdids())
          this.#keeper(canonicalUdid(udid));
      }
      await this.#refresh();
      if (config.general.discover)
        stopDiscovering = await this.#network.discover(() => [...this.#keepers.keys()], mdns);
      while (!signal.aborted) {
        if (Math.abs(this.#context.now() - this.#refreshedAt) > REFRESH_EVERY_MS) await this.#refresh();
        for (const udid of this.#keepers.keys()) this.#check(udid);
        await sleep(clock?.tickMs ?? CHECK_EVERY_MS, signal).catch(() => {});
      }
    } finally {
      stopDiscovering?.();
      this.#watcher.close();
      await Promise.all([...this.#keepers.values()].map((keeper) => keeper.running));
      await this.#notifier.close();
    }
  }

  #keeper(udid: string): PhoneKeeper {
    const { store, config } = this.#options;
    const keeper =
      this.#keepers.get(udid) ??
      new PhoneKeeper(phoneLayout(store, udid), settingsFor(config, udid), this.#context);
    this.#keepers.set(udid, keeper);
    return keeper;
  }

  #onAttached({ udid, connection }: AttachedDevice): void {
    this.#keeper(udid).attached(connection);
    // Until the store has been read once, nothing is known of what is due.
    if (this.#refreshedAt !== 0) this.#check(udid);
  }

  #check(udid: string): void {
    if (this.#options.signal.aborted) return;
    const listed = this.#watcher.attachments.find((attachment) => attachment.udid === udid);
    if (listed?.host !== undefined) this.#listedAt.set(udid, listed.host);
    const address = this.#network.addressOf(udid);
    this.#keeper(udid).check(listed ? {} : address === undefined ? undefined : { address });
    if (!listed && address === undefined && this.#keeper(udid).wantsPhone) this.#wake(udid);
    else this.#wakingSince.delete(udid);
  }

  #wake(udid: string): void {
    const now = this.#context.now();
    const since = this.#wakingSince.get(udid) ?? now;
    this.#wakingSince.set(udid, since);
    if ((now - since) % WAKE.everyMs < WAKE.forMs) this.#network.wake(udid, this.#listedAt.get(udid));
  }

  /** With no phone in reach and none known, nothing else would ever tell the owner. */
  #complainOfStore({ message, hint, code }: IbackupError): void {
    const now = this.#context.now();
    if (this.#complainedAt !== undefined && now - this.#complainedAt < COMPLAIN_EVERY_MS) return;
    this.#complainedAt = now;
    const about = { udid: "", deviceName: "ibackup", path: this.#options.store };
    this.#context.tell({
      event: "failed",
      ...about,
      message: `${message} ${hint ?? ""}`.trim(),
      date: new Date(now),
      code,
    });
  }

  /** In a thread of its own, since the store may be on a slow share. A store that is away changes nothing. */
  async #refresh(): Promise<void> {
    const { store, config, signal } = this.#options;
    const worker = new WorkerClient<StatusWorker>("jobs/agent/status-worker.js");
    const stopWatching = onAbort(signal, (error) => void worker.stop(error));
    try {
      for (const status of await worker.call("readStatus", [store, config, new Date(this.#context.now())])) {
        const keeper = this.#keeper(canonicalUdid(status.udid));
        keeper.known = true;
        keeper.deviceName ??= status.deviceName ?? undefined;
        // Never back in time: a backup may have finished since the store was read.
        const { schedule } = keeper;
        const stored = status.lastBackupAt?.getTime();
        if (stored !== undefined && stored <= this.#context.now()) {
          schedule.lastBackupAt = Math.max(stored, schedule.lastBackupAt ?? stored);
        }
      }
      this.#complainedAt = undefined;
    } catch (error) {
      if (!signal.aborted) this.#complainOfStore(toIbackupError(error));
    } finally {
      this.#refreshedAt = this.#context.now();
      stopWatching();
      await worker.stop();
    }
  }
}
