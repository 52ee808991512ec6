import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { formatDuration } from "../../core/units.js";
import { asString } from "../../plist/values.js";
import { readBattery } from "../../services/battery.js";
import { type PhoneLayout, phoneLayout } from "../../store/layout.js";
import type { ConnectionKind } from "../../usbmux/attachments.js";
import { type EffectiveSettings, onlyOption } from "../config/settings.js";
import { type ConnectOptions, withBriefSession } from "../devices/connect.js";
import { findPhone } from "../devices/find.js";
import type { JobEvent } from "../events.js";
import type { Outcome, Watched } from "./activities.js";
import type { AgentContext } from "./context.js";
import type { AgentEvent } from "./events.js";
import { PhoneNotes } from "./phone-notes.js";
import { noteFailure, pullPhone } from "./pull-phone.js";
import { runJob } from "./run-job.js";
import { Schedule } from "./schedule.js";
import { StoreGuard } from "./store-guard.js";
import type { Survey } from "./store-jobs.js";

interface Progress {
  started: boolean;
  /** Whether the owner has been told that it began. */
  announced: boolean;
  full: boolean;
  prompted: boolean;
  answered: boolean;
}

const newProgress = (): Progress => ({
  started: false,
  announced: false,
  full: false,
  prompted: false,
  answered: false,
});

/** How to get to a phone. Without an address, it is through usbmuxd. */
export interface Reach {
  address?: string | undefined;
}

/** Looks after one phone: backs it up when it is there and due, has its backups checked, and tells its owner. */
export class PhoneKeeper {
  readonly notes = new PhoneNotes();
  /** Whether it is one of ours, by the store, the config or a pairing. Only those can be overdue. */
  known = false;
  readonly #layout: PhoneLayout;
  readonly #settings: EffectiveSettings;
  readonly #context: AgentContext;
  readonly #schedule: Schedule;
  readonly #guard: StoreGuard;
  #deviceName: string | undefined;
  /** The attempt under way. It never rejects. */
  #running: Promise<void> | undefined;
  /** The `finished` hook is running, and may be copying the store. */
  #held = false;
  #succeededAt = 0;
  #lastExcuse: string | undefined;
  #attachedMeanwhile: ConnectionKind | undefined;

  constructor({ store, udid }: PhoneLayout, settings: EffectiveSettings, context: AgentContext) {
    const layout = phoneLayout(store, udid, onlyOption(settings.only));
    this.#layout = layout;
    this.#settings = settings;
    this.#context = context;
    this.#schedule = new Schedule(settings, context.now());
    this.#guard = new StoreGuard(layout, settings, context, this.notes, {
      name: () => this.#name,
      tell: (event, message, code) => void context.tell(this.#event(event, message, code)),
    });
  }

  /** `begunAt` is by `performance.now`: a backup may have finished since the store was read. */
  surveyed(survey: Survey, begunAt: number): void {
    this.known ||= !survey.isOnlyImported;
    this.#deviceName ??= survey.deviceName ?? undefined;
    if (begunAt < this.#succeededAt) return;
    this.#schedule.stored(survey.lastPulledAt, survey.lastDatedAt, this.#context.now());
    this.#guard.surveyed(survey);
  }

  /** When it is due, as a sentence. */
  get outlook(): string {
    const { udid } = this.#layout;
    const outlook =
      this.#settings.enabled === false ? "is disabled" : this.#schedule.outlook(this.#context.now());
    return `${this.#name === udid ? udid : `${this.#name} (${udid})`} ${outlook}.`;
  }

  attached(connection: ConnectionKind): void {
    this.#lastExcuse = undefined;
    this.#schedule.attached(connection);
    // A quick replug can come before the attempt that it broke has ended.
    if (this.#running) this.#attachedMeanwhile = connection;
  }

  /** `reach` says how to get to the phone, and is missing while it is away. */
  check(reach: Reach | undefined): void {
    if (reach && this.wantsPhone) this.#begin(this.#attempt(reach));
    this.#checkStore();
    if (reach && this.#held && this.#isDue) this.#excuse("is due, and waits for the hook of its last backup");
    if (!this.known || this.#settings.enabled === false) return;
    const overdue = this.#schedule.takeOverdueReminder(this.#context.now(), this.#running !== undefined);
    if (overdue) void this.#context.tell(this.#event("overdue", `${this.#name} ${overdue}.`));
  }

  /** Backs it up at its owner's wish, whatever the schedule and the battery say. */
  async backUpNow({ address }: Reach, job: Watched): Promise<Outcome> {
    await this.#running;
    if (this.#held) {
      throw new IbackupError(
        "STORE_LOCKED",
        "The hook of its last backup is still running, and may be copying it.",
        {
          hint: "Try again when that has finished.",
        },
      );
    }
    const connect = { udid: this.#layout.udid, address, usbmuxd: this.#context.usbmuxd };
    const progress = newProgress();
    const backingUp = this.#prepare()
      .then((trouble) => this.#backUp(connect, progress, trouble, job))
      .catch(async (thrown: unknown) => {
        // Whoever asked sees these, and they say nothing of the backups. On Linux usbmuxd leaves with the last phone.
        if (progress.announced || !hasCode(thrown, "NO_DEVICE", "USBMUXD_UNAVAILABLE", "STORE_LOCKED"))
          await this.#failed(toIbackupError(thrown), progress);
        throw thrown;
      });
    this.#begin(backingUp);
    return backingUp;
  }

  get wantsPhone(): boolean {
    return !this.#running && !this.#held && this.#isDue;
  }

  async settled(): Promise<void> {
    await this.#running;
    await this.#guard.running;
  }

  get #isDue(): boolean {
    return (
      this.#settings.enabled !== false && this.#schedule.isDue(this.#context.now(), this.#guard.wantsFull)
    );
  }

  get #name(): string {
    return this.#deviceName ?? this.#layout.udid;
  }

  #checkStore(): void {
    if (!this.#running && !this.#held && !this.#context.signal.aborted) this.#guard.checkIfDue();
  }

  #begin(attempt: Promise<unknown>): void {
    const end = (): void => {
      this.#running = undefined;
      if (this.#attachedMeanwhile) this.#schedule.attached(this.#attachedMeanwhile);
      this.#attachedMeanwhile = undefined;
      this.#checkStore();
    };
    this.#running = attempt.then(end, end);
  }

  async #attempt({ address }: Reach): Promise<void> {
    const { signal, usbmuxd, now, activities } = this.#context;
    const connect = { udid: this.#layout.udid, address, usbmuxd, pair: false };
    const progress = newProgress();
    try {
      const excuse = await this.#reasonToWait({ ...connect, signal });
      if (excuse !== undefined) return this.#postpone(excuse);
      const trouble = await this.#prepare();
      if (this.#isDue)
        await activities.run(connect.udid, "backup", (job) => this.#backUp(connect, progress, trouble, job));
    } catch (thrown) {
      const error = toIbackupError(thrown);
      if (signal.aborted) return;
      if (!progress.started && hasCode(error, "NO_DEVICE")) this.#schedule.postpone(now());
      else if (hasCode(error, "STORE_LOCKED")) this.#postpone("is in use by another ibackup");
      else await this.#failed(error, progress);
    }
  }

  /** Gives what is wrong with the store. */
  async #prepare(): Promise<IbackupError | undefined> {
    await this.#guard.giveWay();
    return this.#context.refresh();
  }

  async #failed(error: IbackupError, progress: Progress): Promise<void> {
    const { signal, now } = this.#context;
    if (signal.aborted) return;
    const { code } = error;
    if (!progress.started && code !== "STORE_UNAVAILABLE")
      await noteFailure(this.#layout, error, new Date(now().wall), signal);
    // Any silence or lost link after the prompt counts: over Wi-Fi the phone may just fall asleep on it.
    const { backupErrorCode } = error.details;
    const declined = backupErrorCode === 208 || code === "CANCELLED";
    const silent = backupErrorCode === undefined && code !== "STORE_UNAVAILABLE";
    const unanswered = declined || (progress.prompted && !progress.answered && silent);
    if (progress.full && !unanswered) this.#guard.fullFailed();
    this.#fail(error, unanswered);
  }

  /** A phone that has no pairing here is not even contacted. */
  async #reasonToWait(connect: ConnectOptions): Promise<string | undefined> {
    const phone = await findPhone(connect);
    if (!(await phone.pairings.read(phone)))
      return "is not paired, so it is left alone. Run `ibackup pair` to add it";
    this.known = true;
    const { minBattery = 0 } = this.#settings;
    return withBriefSession(connect, async (session) => {
      this.#deviceName = asString(session.values.DeviceName) ?? this.#deviceName;
      const percent = minBattery > 0 ? (await readBattery(session)).percent : null;
      return percent !== null && percent < minBattery
        ? `waits until its battery is at ${minBattery}%`
        : undefined;
    });
  }

  #postpone(excuse: string): void {
    this.#schedule.postpone(this.#context.now());
    this.#excuse(excuse);
  }

  #excuse(excuse: string): void {
    if (excuse !== this.#lastExcuse)
      this.#context.log("notice", `${this.#name} ${excuse}.`, this.#layout.udid);
    this.#lastExcuse = excuse;
  }

  async #backUp(
    connect: ConnectOptions,
    progress: Progress,
    trouble: IbackupError | undefined,
    job: Watched,
  ): Promise<Outcome> {
    const { now, log, tell, timeoutMs, diskTimeoutMs, fixedDate } = this.#context;
    if (hasCode(trouble, "STORE_UNAVAILABLE")) throw trouble;
    throwIfCancelled(this.#context.signal);
    Object.assign(progress, { started: true, full: this.#guard.wantsFull });
    const onEvent = (event: JobEvent): void => {
      job.onEvent(event);
      if (event.event === "notice" || event.event === "warning")
        log(event.event, event.message, connect.udid);
      if (event.event !== "state") return;
      // Not before, when a pull made by hand may still turn out to hold the lock.
      const doing = this.#layout.only ? "Copying the messages of" : "Backing up";
      if (!progress.announced) void tell(this.#event("started", `${doing} ${this.#name}.`));
      progress.announced = true;
      if (event.state === "receiving" || event.state === "finishing") progress.answered = true;
      if (event.state !== "waiting-for-passcode") return;
      // A pull that starts over has the phone ask again.
      Object.assign(progress, { prompted: true, answered: false });
      void tell(this.#event("waiting", `Enter the passcode on ${this.#name} to let its backup start.`));
    };
    const options = { ...connect, timeoutMs, diskTimeoutMs, full: progress.full };
    const result = await pullPhone(this.#layout, this.#settings, options, { ...job, onEvent }, fixedDate());
    this.known = true;
    this.#deviceName = result.deviceName ?? this.#deviceName;
    this.#succeededAt = performance.now();
    this.#lastExcuse = undefined;
    this.#schedule.succeeded(now(), result.date);
    if (result.pruned.length > 0) log("notice", `Pruned ${result.pruned.join(", ")}.`, connect.udid);
    const code = result.damage.length > 0 ? "STORE_DAMAGED" : undefined;
    const finished = this.#event("finished", result.message, code);
    this.#held = true;
    void tell(finished, () => this.#checkUndisturbed(result.snapshotIds)).then(() => {
      this.#held = false;
      this.#checkStore();
    });
    this.#guard.backedUp(result.damage, result.full);
    return result.outcome;
  }

  /** The hook runs without the lock, since it may call ibackup itself. */
  async #checkUndisturbed(snapshotIds: string[]): Promise<void> {
    const changes = await runJob("changesByOthers", [this.#layout, snapshotIds], {
      store: this.#layout.store,
    });
    if (changes.length > 0)
      throw new Error(`while it ran, ${changes.join(" and ")}, so a copy that it made may not be whole.`);
  }

  #fail({ message, hint, code }: IbackupError, promptUnanswered: boolean): void {
    const linkFailed = ["CONNECTION_LOST", "TIMEOUT", "NO_DEVICE"].includes(code);
    const cause = promptUnanswered ? "unanswered-prompt" : linkFailed ? "link" : "other";
    const wait = formatDuration(this.#schedule.failed(this.#context.now(), cause));
    const next = `The next try is in ${wait}, or when it is plugged in again.`;
    const sentence = /[.!?]$/.test(message) ? message : `${message}.`;
    const text = [`The backup of ${this.#name} failed.`, sentence, hint, next].filter(Boolean).join(" ");
    void this.#context.tell(this.#event("failed", text, code));
  }

  #event(event: AgentEvent["event"], message: string, code?: AgentEvent["code"]): AgentEvent {
    const { udid, published: path } = this.#layout;
    const date = new Date(this.#context.now().wall);
    const url = this.#context.linkTo?.(udid);
    return {
      event,
      udid,
      deviceName: this.#name,
      path,
      message,
      date,
      ...(code && { code }),
      ...(url && { url }),
    };
  }
}
