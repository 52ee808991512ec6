import { formatDuration } from "../../core/units.js";
import type { ConnectionKind } from "../../usbmux/attachments.js";
import type { EffectiveSettings } from "../config/settings.js";
import { isWithinHours } from "../config/values.js";
import { HOUR_MS, MINUTE_MS, type Moment, Reminder } from "./clock.js";

/** The first wait, which doubles with each further failure, and the longest. */
const AFTER_FAILURE = { firstMs: MINUTE_MS, longestMs: 4 * HOUR_MS };
const AFTER_UNANSWERED_PROMPT = { firstMs: 2 * HOUR_MS, longestMs: 24 * HOUR_MS };
/** An attempt under way may yet end the matter, unless it has taken this long. */
const ATTEMPT_MS = 6 * HOUR_MS;

export type FailureCause = "unanswered-prompt" | "link" | "other";

/** When one phone is to be backed up. No time is read from a clock here, and every wait goes by the steady one. */
export class Schedule {
  readonly #settings: EffectiveSettings;
  readonly #watchedSince: number;
  readonly #reminder = new Reminder();
  /** The date that the newest backup bears. It tells that backup from another, however wrong it is. */
  #newestMs: number | undefined;
  #lastBackup: Moment | undefined;
  #failures = 0;
  #unansweredPrompts = 0;
  #retryAt = 0;
  #waitsForLink = false;
  #promptAgainAt = 0;
  #attemptSince: number | undefined;

  constructor(settings: EffectiveSettings, now: Moment) {
    this.#settings = settings;
    this.#watchedSince = now.steady;
  }

  /** `dated` is of the newest backup that is not from the future. */
  stored(newest: Date | null, dated: Date | undefined, now: Moment): void {
    if (newest === null || +newest === this.#newestMs) return;
    this.#newestMs = +newest;
    this.#lastBackup = dated && { wall: +dated, steady: now.steady - Math.max(0, now.wall - +dated) };
  }

  /** `atOnce` is for a backup that does not wait for the interval. */
  isDue(now: Moment, atOnce = false): boolean {
    const { intervalMs, hours } = this.#settings;
    const waiting = now.steady < this.#retryAt || now.steady < this.#promptAgainAt;
    const fresh = !atOnce && (this.#age(now) ?? intervalMs) < intervalMs;
    return !fresh && !waiting && (!hours || isWithinHours(hours, new Date(now.wall)));
  }

  outlook(now: Moment): string {
    const { intervalMs, hours } = this.#settings;
    const age = this.#age(now);
    const past = age === undefined ? this.#withoutAge() : `${this.#words.done} ${formatDuration(age)} ago`;
    const left = intervalMs - (age ?? intervalMs);
    return `${past}, and is due ${left > 0 ? `in ${formatDuration(left)}` : "now"}${hours ? ", within its hours" : ""}`;
  }

  /** Plugging in is the owner's own act. On Wi-Fi a phone comes and goes by itself, which mends only a lost link. */
  attached(connection: ConnectionKind): void {
    if (connection === "usb") this.#retryAt = this.#promptAgainAt = 0;
    else if (this.#waitsForLink) this.#retryAt = 0;
  }

  succeeded(now: Moment, date: Date | undefined): void {
    this.#newestMs = date?.getTime();
    this.#lastBackup = now;
    this.#failures = this.#unansweredPrompts = this.#retryAt = this.#promptAgainAt = 0;
    this.#attemptSince = undefined;
    this.#reminder.reset();
  }

  /** Gives how long the phone is now left alone. */
  failed({ steady: now }: Moment, cause: FailureCause): number {
    this.#waitsForLink = cause === "link";
    const backOff = ({ firstMs, longestMs }: typeof AFTER_FAILURE, count: number): number =>
      Math.min(firstMs * 2 ** (count - 1), longestMs);
    if (cause === "unanswered-prompt") {
      this.#promptAgainAt = now + backOff(AFTER_UNANSWERED_PROMPT, ++this.#unansweredPrompts);
      return this.#promptAgainAt - now;
    }
    const firstMs = Math.min(AFTER_FAILURE.firstMs, this.#settings.intervalMs);
    this.#retryAt = now + backOff({ ...AFTER_FAILURE, firstMs }, ++this.#failures);
    return this.#retryAt - now;
  }

  /** For a phone that cannot be tried just now, which is no failure. */
  postpone({ steady: now }: Moment): void {
    this.#waitsForLink = true;
    this.#retryAt = now + Math.min(MINUTE_MS, this.#settings.intervalMs);
  }

  /** Says what is the matter when the phone becomes overdue, and once a day while it stays so. */
  takeOverdueReminder(now: Moment, attempting: boolean): string | undefined {
    this.#attemptSince = attempting ? (this.#attemptSince ?? now.steady) : undefined;
    if (this.#attemptSince !== undefined && now.steady - this.#attemptSince < ATTEMPT_MS) return undefined;
    const age = this.#age(now);
    const unknownAge =
      this.#newestMs === undefined ? now.steady - this.#watchedSince : Number.POSITIVE_INFINITY;
    if ((age ?? unknownAge) <= this.#settings.overdueAfterMs || !this.#reminder.take(now)) return undefined;
    return age === undefined ? this.#withoutAge() : `${this.#words.notDone} for ${formatDuration(age)}`;
  }

  /** By whichever clock makes it older: one that is set back hides nothing, and one that was behind at boot is put right. */
  #age({ wall, steady }: Moment): number | undefined {
    return this.#lastBackup && Math.max(wall - this.#lastBackup.wall, steady - this.#lastBackup.steady);
  }

  get #words(): { done: string; notDone: string } {
    return this.#settings.only === "messages"
      ? { done: "had its messages copied", notDone: "has not had its messages copied" }
      : { done: "was backed up", notDone: "has not been backed up" };
  }

  #withoutAge(): string {
    return this.#newestMs === undefined
      ? `${this.#words.notDone} yet`
      : "has only backups dated in the future, whose age nobody knows";
  }
}
