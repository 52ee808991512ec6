import { hasCode, type IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { formatBytes, formatCount } from "../../core/units.js";
import type { PhoneLayout } from "../../store/layout.js";
import { describeDamage } from "../backup-service/open-store.js";
import type { EffectiveSettings } from "../config/settings.js";
import type { Patrol } from "../verify-store.js";
import { DAY_MS, HOUR_MS, MINUTE_MS, Reminder } from "./clock.js";
import type { AgentContext } from "./context.js";
import type { AgentEvent } from "./events.js";
import type { PhoneNotes } from "./phone-notes.js";
import { runJob } from "./run-job.js";
import type { Survey } from "./store-jobs.js";

/** A check that is stopped has to start over, so a backup waits this long for it to end. */
const GRACE_MS = 5000;
/** A full backup is staged whole, and a phone starts only with this much to spare. */
const MARGIN_BYTES = 128 * 1024 ** 2;
/** On a disk that spoils each new backup, full ones would otherwise follow each other for good. */
const PAUSE_AFTER_FULL = { finishedMs: 7 * DAY_MS, failedMs: DAY_MS };

export interface Owner {
  name(): string;
  tell(event: AgentEvent["event"], message: string, code?: AgentEvent["code"]): void;
}

/** Has one phone's snapshots read and repaired, tells the owner of damage, and knows when a full backup is called for. */
export class StoreGuard {
  /** The check under way. It never rejects. */
  running: Promise<void> | undefined;
  wantsFull = false;
  readonly #layout: PhoneLayout;
  readonly #settings: EffectiveSettings;
  readonly #context: AgentContext;
  readonly #notes: PhoneNotes;
  readonly #owner: Owner;
  readonly #damageReminder = new Reminder();
  readonly #failureReminder = new Reminder();
  /** What the owner knows of, without the snapshots' ids: each backup carries old damage into a new one. */
  readonly #told = new Set<string>();
  #surveyedDamage = "";
  #hasRecords = false;
  #dueAt = Number.NEGATIVE_INFINITY;
  /** Since when backups and other writers have kept a check from ending. */
  #yieldingSince: number | undefined;
  #wasUnchecked = false;
  #stop = new AbortController();

  constructor(
    layout: PhoneLayout,
    settings: EffectiveSettings,
    context: AgentContext,
    notes: PhoneNotes,
    owner: Owner,
  ) {
    this.#layout = layout;
    this.#settings = settings;
    this.#context = context;
    this.#notes = notes;
    this.#owner = owner;
  }

  /** What was read without the lock may be a pull half done, so it only brings the next check forward. */
  surveyed({ hasRecords, snapshots, messagesCopy, damage, isOnlyImported }: Survey): void {
    this.#hasRecords =
      hasRecords && (snapshots > 0 || isOnlyImported || messagesCopy !== null || damage.length > 0);
    if (damage.join() !== this.#surveyedDamage) this.#dueAt = Number.NEGATIVE_INFINITY;
    this.#surveyedDamage = damage.join();
  }

  backedUp(damage: string[], full: boolean): void {
    if (this.wantsFull && full) this.#pauseFulls(PAUSE_AFTER_FULL.finishedMs);
    this.#hasRecords = true;
    this.#dueAt = Number.NEGATIVE_INFINITY;
    // The check that follows may mend it, and says what will be done. But it waits for the hook, which may take hours.
    this.#report(damage, []);
  }

  /** Ordinary backups must go on if a full one cannot be had. */
  fullFailed(): void {
    this.#pauseFulls(PAUSE_AFTER_FULL.failedMs);
  }

  checkIfDue(): void {
    if (this.running || !this.#hasRecords || this.#context.now().steady < this.#dueAt) return;
    this.#stop = new AbortController();
    this.running = this.#check().finally(() => {
      this.running = undefined;
    });
  }

  /** Frees the lock for a backup, unless backups have kept every check from ending for a day. */
  async giveWay(): Promise<void> {
    if (!this.running) return;
    this.#yieldingSince ??= this.#context.now().steady;
    const timer = this.#mayYield ? setTimeout(() => this.#stop.abort(), GRACE_MS) : undefined;
    await this.running;
    clearTimeout(timer);
  }

  get #mayYield(): boolean {
    return this.#yieldingSince === undefined || this.#context.now().steady - this.#yieldingSince < DAY_MS;
  }

  async #check(): Promise<void> {
    const { now, diskTimeoutMs } = this.#context;
    const { verifyEveryMs } = this.#settings;
    const { wall, steady } = now();
    const againIn = (ms: number, from = steady): void => {
      this.#dueAt = from + Math.min(ms, verifyEveryMs);
    };
    const { signal } = this.#stop;
    const stop = (): void => this.#stop.abort();
    this.#context.signal.addEventListener("abort", stop);
    try {
      const options = { store: this.#layout.store, diskTimeoutMs, signal };
      const patrol = await runJob("patrol", [this.#layout, verifyEveryMs, wall, this.#mayYield], options);
      againIn(DAY_MS);
      this.#yieldingSince = undefined;
      this.#noteUnchecked(patrol.unchecked);
      this.#conclude(patrol);
    } catch (thrown) {
      if (signal.aborted) return;
      const error = toIbackupError(thrown);
      if (hasCode(error, "STORE_LOCKED")) this.#yieldingSince ??= steady;
      againIn(hasCode(error, "STORE_LOCKED") ? MINUTE_MS : HOUR_MS, now().steady);
      this.#complain(error);
    } finally {
      this.#context.signal.removeEventListener("abort", stop);
    }
  }

  #complain(error: IbackupError): void {
    const { message, hint = "", code } = error;
    const subject = `The backups of ${this.#owner.name()}`;
    if (code === "STORE_LOCKED")
      this.#context.log("notice", `${subject} are in use, and will be checked later.`, this.#layout.udid);
    else if (code === "STORE_UNAVAILABLE") this.#context.complainOfStore(error);
    else if (this.#failureReminder.take(this.#context.now()))
      this.#owner.tell("failed", `${subject} could not be checked. ${message} ${hint}`.trim(), code);
  }

  /** An index may be busy for a moment, so the owner hears only of the second time running. */
  #noteUnchecked(reason: string | undefined): void {
    if (reason === undefined) this.#failureReminder.reset();
    else if (this.#wasUnchecked && this.#failureReminder.take(this.#context.now()))
      this.#owner.tell("failed", reason, "STORE_UNCHECKED");
    else this.#context.log("warning", reason, this.#layout.udid);
    this.#wasUnchecked = reason !== undefined;
  }

  #conclude(patrol: Patrol): void {
    const { bytesRead, files, failures, damage } = patrol;
    const name = this.#owner.name();
    this.#context.log(
      "notice",
      `Checked ${formatBytes(bytesRead)} of the backups of ${name}.`,
      this.#layout.udid,
    );
    this.#surveyedDamage = damage.join();
    if (files > 0) {
      const repaired = `Repaired ${formatCount(files, "damaged file")} in the backups of ${name}`;
      this.#owner.tell("repaired", `${repaired}, from good copies in the store. Check its disk.`);
      if (damage.length === 0) this.#told.clear();
    }
    this.#report(damage, failures.slice(0, 2), this.#planFull(patrol));
  }

  /** Gives what the owner is to know of it. */
  #planFull({ damagedNewest, freeBytes }: Patrol): { text: string; key: string } | undefined {
    this.wantsFull = false;
    if (!damagedNewest || this.#settings.enabled === false) return undefined;
    const pauseMs = this.#notes.current.noFullBeforeMs - this.#context.now().wall;
    if (pauseMs > 0 && pauseMs <= PAUSE_AFTER_FULL.finishedMs)
      return {
        key: "paused",
        text: "The agent has just tried a full backup, and takes no other yet. Check the disk.",
      };
    const needed = damagedNewest.size + MARGIN_BYTES;
    if (freeBytes < needed) {
      const figures = `it needs about ${formatBytes(needed)}, and ${formatBytes(freeBytes)} is free`;
      return { key: "no room", text: `There is no room for the full backup that would mend it: ${figures}.` };
    }
    this.wantsFull = true;
    return { key: "", text: "The agent will take a full backup by itself." };
  }

  #report(damage: string[], failures: string[], plan?: { text: string; key: string }): void {
    const name = this.#owner.name();
    if (damage.length === 0) {
      if (this.#told.size > 0)
        this.#owner.tell("repaired", `The backups of ${name} have no known damage any more.`);
      this.#told.clear();
      this.wantsFull = false;
      return;
    }
    const facts = [...damage.map((text) => text.replace(/\d{8}-\d{6}(-\d+)?/g, "")), plan?.key ?? ""];
    if (facts.some((fact) => !this.#told.has(fact))) this.#damageReminder.reset();
    if (!this.#damageReminder.take(this.#context.now())) return;
    for (const fact of [...facts, ""]) this.#told.add(fact);
    const sentences = [
      `The backups of ${name} are damaged.`,
      describeDamage(damage),
      ...failures,
      plan?.text,
    ];
    this.#owner.tell("failed", sentences.filter(Boolean).join(" "), "STORE_DAMAGED");
  }

  #pauseFulls(ms: number): void {
    this.wantsFull = false;
    this.#notes.current = { ...this.#notes.current, noFullBeforeMs: this.#context.now().wall + ms };
  }
}
