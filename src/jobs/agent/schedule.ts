import type { ConnectionKind } from "../../usbmux/attachments.js";
import type { EffectiveSettings } from "../config/settings.js";
import { isWithinHours } from "../config/values.js";

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
/** The first wait, which doubles with each further failure, and the longest. */
const AFTER_FAILURE = { firstMs: MINUTE_MS, longestMs: 4 * HOUR_MS };
const AFTER_UNANSWERED_PROMPT = { firstMs: 2 * HOUR_MS, longestMs: 24 * HOUR_MS };
const OVERDUE_REMINDER_MS = 24 * HOUR_MS;

export type FailureCause = "unanswered-prompt" | "link" | "other";

/** When one phone is to be backed up. Every time is in milliseconds, and none is read from a clock here. */
export class Schedule {
  lastBackupAt: number | undefined;
  readonly #settings: EffectiveSettings;
  readonly #watchedSince: number;
  #failures = 0;
  #unansweredPrompts = 0;
  #retryAt = 0;
  #waitsForLink = false;
  #promptAgainAt = 0;
  #remindedAt: number | undefined;

  constructor(settings: EffectiveSettings, now: number) {
    this.#settings = settings;
    this.#watchedSince = now;
  }

  isDue(now: number): boolean {
    const { intervalMs, hours } = this.#settings;
    // A backup from the future means that a clock was wrong, and must not hold the next one off.
    const fresh = this.lastBackupAt !== undefined && Math.abs(now - this.lastBackupAt) < intervalMs;
    const waiting = now < this.#retryAt || now < this.#promptAgainAt;
    return !fresh && !waiting && (!hours || isWithinHours(hours, new Date(now)));
  }

  /** Plugging in is the owner's own act. On Wi-Fi a phone comes and goes by itself, which mends only a lost link. */
  attached(connection: ConnectionKind): void {
    if (connection === "usb") this.#retryAt = this.#promptAgainAt = 0;
    else if (this.#waitsForLink) this.#retryAt = 0;
  }

  succeeded(now: number): void {
    this.lastBackupAt = now;
    this.#failures = this.#unansweredPrompts = this.#retryAt = this.#promptAgainAt = 0;
    this.#remindedAt = undefined;
  }

  /** Gives how long the phone is now left alone. */
  failed(now: number, cause: FailureCause): number {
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
  postpone(now: number): void {
    this.#waitsForLink = true;
    this.#retryAt = now + Math.min(MINUTE_MS, this.#settings.intervalMs);
  }

  /** True when the phone becomes overdue, and once a day while it stays so. */
  takeOverdueReminder(now: number): boolean {
    const overdue = now - (this.lastBackupAt ?? this.#watchedSince) > this.#settings.overdueAfterMs;
    if (!overdue || (this.#remindedAt !== undefined && now - this.#remindedAt < OVERDUE_REMINDER_MS))
      return false;
    this.#remindedAt = now;
    return true;
  }
}
