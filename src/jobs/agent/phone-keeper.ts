import { readFile } from "node:fs/promises";
import { hasCode, type IbackupError, messageOf } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { firstLine } from "../../core/text.js";
import { formatBytes, formatCount, formatDuration } from "../../core/units.js";
import { asString } from "../../plist/values.js";
import { readBattery } from "../../services/battery.js";
import { recordFailure } from "../../store/last-attempt.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { ConnectionKind } from "../../usbmux/attachments.js";
import type { EffectiveSettings } from "../config/settings.js";
import { type ConnectOptions, withBriefSession } from "../devices/connect.js";
import { findPhone } from "../devices/find.js";
import type { JobEvent } from "../events.js";
import { pull } from "../pull/pull.js";
import type { AgentEvent, Log } from "./events.js";
import { Schedule } from "./schedule.js";

/** What a phone's keeper needs of the agent. */
export interface KeeperContext {
  now(): number;
  signal: AbortSignal;
  usbmuxd: string | undefined;
  timeoutMs: number | undefined;
  log: Log;
  tell(event: AgentEvent): void;
  /** Brings every schedule up to date with the store, where someone may have pulled by hand. */
  refresh(): Promise<void>;
}

/** Looks after one phone: backs it up when it is there and due, and tells its owner. */
export class PhoneKeeper {
  readonly schedule: Schedule;
  deviceName: string | undefined;
  /** Whether it is one of ours, by the store, the config or a pairing. Only those can be overdue. */
  known = false;
  /** The attempt under way. It never rejects. */
  running: Promise<void> | undefined;
  readonly #layout: PhoneLayout;
  readonly #settings: EffectiveSettings;
  readonly #context: KeeperContext;
  #lastExcuse: string | undefined;
  #attachedMeanwhile: ConnectionKind | undefined;

  constructor(layout: PhoneLayout, settings: EffectiveSettings, context: KeeperContext) {
    this.#layout = layout;
    this.#settings = settings;
    this.#context = context;
    this.schedule = new Schedule(settings, context.now());
  }

  attached(connection: ConnectionKind): void {
    this.#lastExcuse = undefined;
    this.schedule.attached(connection);
    // A quick replug can come before the attempt that it broke has ended.
    if (this.running) this.#attachedMeanwhile = connection;
  }

  /** `reach` says how to get to the phone, and is missing while it is away. */
  check(reach: { address?: string } | undefined): void {
    if (this.running || this.#settings.enabled === false) return;
    const now = this.#context.now();
    if (reach && this.schedule.isDue(now)) {
      this.running = this.#attempt(reach).finally(() => {
        this.running = undefined;
        if (this.#attachedMeanwhile) this.schedule.attached(this.#attachedMeanwhile);
        this.#attachedMeanwhile = undefined;
      });
    } else if (this.known && this.schedule.takeOverdueReminder(now)) {
      const { lastBackupAt } = this.schedule;
      const since = lastBackupAt === undefined ? "yet" : `for ${formatDuration(now - lastBackupAt)}`;
      this.#tell("overdue", `${this.#name} has not been backed up ${since}.`);
    }
  }

  get wantsPhone(): boolean {
    return !this.running && this.#settings.enabled !== false && this.schedule.isDue(this.#context.now());
  }

  get #name(): string {
    return this.deviceName ?? this.#layout.udid;
  }

  async #attempt({ address }: { address?: string }): Promise<void> {
    const { signal, usbmuxd, now } = this.#context;
    const connect = { udid: this.#layout.udid, address, usbmuxd, signal, pair: false };
    const progress = { started: false, prompted: false, answered: false };
    try {
      const excuse = await this.#reasonToWait(connect);
      if (excuse !== undefined) return this.#postpone(excuse);
      await this.#context.refresh();
      if (!this.schedule.isDue(now())) return;
      progress.started = true;
      await this.#backUp(connect, progress);
    } catch (thrown) {
      const error = toIbackupError(thrown);
      if (signal.aborted) return;
      if (!progress.started && hasCode(error, "NO_DEVICE")) return this.schedule.postpone(now());
      if (hasCode(error, "STORE_LOCKED")) return this.#postpone("is in use by another ibackup");
      if (!progress.started) await recordFailure(this.#layout, error, new Date(now()));
      // Any silence or lost link after the prompt counts: over Wi-Fi the phone may just fall asleep on it.
      const { backupErrorCode } = error.details;
      const declined = backupErrorCode === 208 || hasCode(error, "CANCELLED");
      this.#fail(
        error,
        declined || (progress.prompted && !progress.answered && backupErrorCode === undefined),
      );
    }
  }

  /** A phone that has no pairing here is not even contacted. */
  async #reasonToWait(connect: ConnectOptions): Promise<string | undefined> {
    const phone = await findPhone(connect);
    if (!(await phone.pairings.read(phone)))
      return "is not paired, so it is left alone. Run `ibackup pair` to add it";
    this.known = true;
    const { minBattery = 0 } = this.#settings;
    return withBriefSession(connect, async (session) => {
      this.deviceName = asString(session.values.DeviceName) ?? this.deviceName;
      const percent = minBattery > 0 ? (await readBattery(session)).percent : null;
      return percent !== null && percent < minBattery
        ? `waits until its battery is at ${minBattery}%`
        : undefined;
    });
  }

  #postpone(excuse: string): void {
    this.schedule.postpone(this.#context.now());
    if (excuse !== this.#lastExcuse)
      this.#context.log("notice", `${this.#name} ${excuse}.`, this.#layout.udid);
    this.#lastExcuse = excuse;
  }

  async #backUp(connect: ConnectOptions, progress: { prompted: boolean; answered: boolean }): Promise<void> {
    const { now, log, timeoutMs } = this.#context;
    const { retention: policy, index, freeBytes, resumeFirst } = this.#settings;
    const warnings: string[] = [];
    let announced = false;
    const onEvent = (event: JobEvent): void => {
      if (event.event === "notice" || event.event === "warning")
        log(event.event, event.message, connect.udid);
      if (event.event === "warning") warnings.push(event.message);
      if (event.event !== "state") return;
      // Not before, when a pull made by hand may still turn out to hold the lock.
      if (!announced) this.#tell("started", `Backing up ${this.#name}.`);
      announced = true;
      if (event.state === "receiving" || event.state === "finishing") progress.answered = true;
      if (event.state !== "waiting-for-passcode" || progress.prompted) return;
      progress.prompted = true;
      this.#tell("waiting", `Enter the passcode on ${this.#name} to let its backup start.`);
    };
    const password = await this.#indexPassword();
    const options = { dir: this.#layout.store, policy, index, freeBytes, password, timeoutMs, onEvent };
    const result = await pull({ ...connect, ...options, resumeFirst, now: () => new Date(now()) });
    this.schedule.succeeded(now());
    if (result.pruned.length > 0) log("notice", `Pruned ${result.pruned.join(", ")}.`, connect.udid);
    const received = `${formatCount(result.receivedFiles, "file")} (${formatBytes(result.receivedBytes)}) received`;
    const summary = `${this.#name} is backed up: ${received} in ${formatDuration(result.durationMs)}.`;
    // The last warning is the weightiest, such as that of a backup that shrank.
    this.#tell("finished", [summary, ...warnings.slice(-2)].join(" "));
  }

  /** The backup needs no password, so a file that cannot be read costs only the index. */
  async #indexPassword(): Promise<string | undefined> {
    const { passwordFile } = this.#settings;
    try {
      return passwordFile === undefined
        ? process.env.BACKUP_PASSWORD || undefined
        : firstLine(await readFile(passwordFile));
    } catch (error) {
      this.#context.log(
        "warning",
        `The password file cannot be read: ${messageOf(error)}`,
        this.#layout.udid,
      );
      return undefined;
    }
  }

  #fail({ message, hint, code }: IbackupError, promptUnanswered: boolean): void {
    const linkFailed = ["CONNECTION_LOST", "TIMEOUT", "NO_DEVICE"].includes(code);
    const cause = promptUnanswered ? "unanswered-prompt" : linkFailed ? "link" : "other";
    const wait = formatDuration(this.schedule.failed(this.#context.now(), cause));
    const next = `The next try is in ${wait}, or when it is plugged in again.`;
    const sentence = /[.!?]$/.test(message) ? message : `${message}.`;
    this.#tell(
      "failed",
      [`The backup of ${this.#name} failed.`, sentence, hint, next].filter(Boolean).join(" "),
      code,
    );
  }

  #tell(event: AgentEvent["event"], message: string, code?: string): void {
    const { udid, published: path } = this.#layout;
    const date = new Date(this.#context.now());
    this.#context.tell({ event, udid, deviceName: this.#name, path, message, date, ...(code && { code }) });
  }
}
