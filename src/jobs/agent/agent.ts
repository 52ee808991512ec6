import { setMaxListeners } from "node:events";
import { onAbort, sleep } from "../../core/abort.js";
import { canonicalUdid } from "../../core/device-id.js";
import type { IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { DISK_TIMEOUT_MS } from "../../core/worker.js";
import type { MdnsOptions } from "../../lockdown/discovery.js";
import { Pairings } from "../../lockdown/pairings.js";
import type { AgentNotes } from "../../store/agent-notes.js";
import { phoneLayout } from "../../store/layout.js";
import { Usbmux, type UsbmuxOptions } from "../../usbmux/client.js";
import { type AttachedDevice, type DeviceWatcher, watchDevices } from "../../usbmux/watcher.js";
import { type Config, settingsFor } from "../config/settings.js";
import { Activities, type Outcome, type Watched } from "./activities.js";
import { type Moment, Reminder, systemClock } from "./clock.js";
import type { AgentContext } from "./context.js";
import { type AgentEvent, type AgentNote, generalFailure, type Log } from "./events.js";
import { NetworkPresence } from "./network-presence.js";
import { type Delivery, Notifier } from "./notifier.js";
import { PhoneKeeper, type Reach } from "./phone-keeper.js";
import { runJob } from "./run-job.js";

const CHECK_EVERY_MS = 1000;
const PROBE_EVERY_MS = 15_000;
/** A phone that is due and out of reach may be asleep. It is kept awake until a probe has had its turn. */
const WAKE = { everyMs: 5 * 60_000, forMs: PROBE_EVERY_MS + 5000 };
const REFRESH_EVERY_MS = 10 * 60_000;
const LAST_SAVE_MS = 1500;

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
  /** Where its backups are shown. */
  activities?: Activities | undefined;
  /** The address of a phone's card, for notifications. */
  linkTo?: ((udid: string) => string) | undefined;
  /** The clock and the pace at which it is looked at, for tests. */
  clock?: { now(): Moment; tickMs: number } | undefined;
  /** How long the disk may take over one call, for tests. */
  diskTimeoutMs?: number | undefined;
  mdns?: MdnsOptions | undefined;
}

/** Backs up each paired phone whenever it is in reach and due. */
export class Agent {
  readonly #options: AgentOptions;
  readonly #keepers = new Map<string, PhoneKeeper>();
  readonly #context: AgentContext;
  readonly #notifier: Notifier;
  readonly #network: NetworkPresence;
  readonly #watcher: DeviceWatcher;
  /** Where a daemon last listed each phone on the network. */
  readonly #listedAt = new Map<string, string>();
  readonly #wakingSince = new Map<string, number>();
  readonly #storeReminder = new Reminder();
  #refreshing: Promise<IbackupError | undefined> | undefined;
  #wasAway = false;
  #refreshedAt: number | undefined;
  /** The notes that the last refresh tried to save. */
  #offered = new Map<string, AgentNotes>();

  constructor(options: AgentOptions) {
    const { signal, usbmuxd, timeoutMs, diskTimeoutMs = DISK_TIMEOUT_MS, clock, config, onEvent } = options;
    const now = clock?.now ?? systemClock();
    const log: Log = (event, message, udid) => onEvent({ event, udid, message, date: new Date(now().wall) });
    setMaxListeners(0, signal);
    this.#options = options;
    this.#context = {
      ...{ now, signal, usbmuxd, timeoutMs, diskTimeoutMs, log },
      activities: options.activities ?? new Activities(),
      linkTo: options.linkTo,
      fixedDate: () => clock && new Date(now().wall),
      tell: (event, afterHook) => {
        onEvent(event);
        return this.#notifier.tell(event, afterHook);
      },
      complainOfStore: (error) => this.#complainOfStore(error),
      refresh: () => this.#refresh(),
    };
    this.#notifier = new Notifier(config, log, (delivery) => this.#onDelivery(delivery));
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

  /** Where a phone answers on the network without usbmuxd. */
  addressOf(udid: string): string | undefined {
    return this.#network.addressOf(udid);
  }

  backUpNow(udid: string, reach: Reach, job: Watched): Promise<Outcome> {
    return this.#keeper(udid).backUpNow(reach, job);
  }

  /** Runs until the signal aborts. */
  async run(): Promise<void> {
    const { config, addresses = [], signal, clock, mdns } = this.#options;
    let stopDiscovering: (() => void) | undefined;
    onAbort(signal, () => void this.#context.activities.cancelAll());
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
      if (!(await this.#refresh())) this.#introducePhones();
      if (config.general.discover)
        stopDiscovering = await this.#network.discover(() => [...this.#keepers.keys()], mdns);
      while (!signal.aborted) {
        const isStale = this.#context.now().steady - (this.#refreshedAt ?? 0) > REFRESH_EVERY_MS;
        const hasNews = [...this.#unsavedNotes()].some(([udid, notes]) => notes !== this.#offered.get(udid));
        if (isStale || hasNews) await this.#refresh();
        for (const udid of this.#keepers.keys()) this.#check(udid);
        await sleep(clock?.tickMs ?? CHECK_EVERY_MS, signal).catch(() => {});
      }
    } finally {
      stopDiscovering?.();
      this.#watcher.close();
      await Promise.all([...this.#keepers.values()].map((keeper) => keeper.settled()));
      await this.#notifier.close();
      if (this.#unsavedNotes().size > 0) await this.#survey(AbortSignal.timeout(LAST_SAVE_MS));
    }
  }

  #introducePhones(): void {
    const { log } = this.#context;
    const known = [...this.#keepers].filter(([, keeper]) => keeper.known);
    for (const [udid, keeper] of known) log("notice", keeper.outlook, udid);
    if (known.length === 0) log("notice", "No phone has a backup here yet. Any that is paired is due now.");
  }

  /** A hook that fails cannot be counted on to say so, but may be all that the owner has. */
  #onDelivery({ target, event, failure }: Delivery): void {
    if (event.udid === "" || event.code === "HOOK_FAILED") return;
    const wasFailing = this.#keeper(event.udid).notes.delivered(target, event, failure);
    if (failure === undefined || target !== "hook" || this.#options.signal.aborted) return;
    if (wasFailing && event.event !== "finished") return;
    const date = new Date(this.#context.now().wall);
    void this.#notifier.tell({ ...event, event: "failed", code: "HOOK_FAILED", message: failure, date });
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
    if (this.#refreshedAt !== undefined) this.#check(udid);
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
    const now = this.#context.now().steady;
    const since = this.#wakingSince.get(udid) ?? now;
    this.#wakingSince.set(udid, since);
    if ((now - since) % WAKE.everyMs < WAKE.forMs) this.#network.wake(udid, this.#listedAt.get(udid));
  }

  /** With no phone in reach and none known, nothing else would ever tell the owner. */
  #complainOfStore(error: IbackupError): void {
    const now = this.#context.now();
    if (this.#storeReminder.take(now))
      void this.#context.tell(generalFailure(error, this.#options.store, new Date(now.wall)));
  }

  #unsavedNotes(): Map<string, AgentNotes> {
    return new Map(
      [...this.#keepers].flatMap(([udid, { notes }]) => (notes.unsaved ? [[udid, notes.unsaved]] : [])),
    );
  }

  #refresh(): Promise<IbackupError | undefined> {
    this.#refreshing ??= this.#survey(this.#options.signal).finally(() => {
      this.#refreshedAt = this.#context.now().steady;
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  /** Gives what went wrong. A store that is away changes nothing. */
  async #survey(signal: AbortSignal): Promise<IbackupError | undefined> {
    const { store, config, diskTimeoutMs } = this.#options;
    const [begunAt, date, offered] = [
      performance.now(),
      new Date(this.#context.now().wall),
      this.#unsavedNotes(),
    ];
    this.#offered = offered;
    try {
      for (const survey of await runJob("survey", [store, config, date, offered], {
        store,
        diskTimeoutMs,
        signal,
      })) {
        const udid = canonicalUdid(survey.udid);
        const keeper = this.#keeper(udid);
        const written = survey.notesSaved ? offered.get(udid) : undefined;
        keeper.notes.sync(survey.notes, written, this.#notifier.targetNames(udid));
        keeper.surveyed(survey, begunAt);
      }
      if (this.#wasAway) this.#storeReminder.reset();
      this.#wasAway = false;
      return undefined;
    } catch (thrown) {
      const error = toIbackupError(thrown);
      if (signal.aborted) return error;
      this.#wasAway = true;
      this.#complainOfStore(error);
      return error;
    }
  }
}
