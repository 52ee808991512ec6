import { IbackupError } from "../errors.js";
import { DAY_MS, fromIso, toIso } from "./iso.js";

const OFFSET = /^(?:UTC|GMT)?([+-])(\d{1,2})(?::?([0-5]\d))?(?::(\d\d))?$/i;

/** Milliseconds east of UTC for "+02:00", "-0530" or "UTC+2". */
export function parseOffset(text: string): number | undefined {
  const [, sign, hours, minutes = 0, seconds = 0] = OFFSET.exec(text) ?? [];
  if (!sign || Number(hours) > 18) return undefined;
  return (sign === "-" ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
}

function formatOffset(ms: number): string {
  return (ms < 0 ? "-" : "+") + toIso(Math.abs(ms)).slice(11, 16);
}

/** Turns moments into wall-clock time and back, fast enough to do so for every message. */
export class TimeZone {
  /** Such as "Europe/Paris", "UTC" or "UTC+02:00". */
  readonly name: string;
  readonly #lookUp: (ms: number) => number;
  readonly #offsetByDay = new Map<number, number>();

  /** Takes an IANA name in any letter case, or an offset. The default is this computer's zone. */
  constructor(name = "local") {
    const fixed = parseOffset(name.trim());
    if (fixed !== undefined) {
      this.name = `UTC${formatOffset(fixed)}`;
      this.#lookUp = () => fixed;
      return;
    }
    const format = offsetFormat(name.trim());
    this.name = format.resolvedOptions().timeZone ?? "UTC";
    this.#lookUp = (ms) => parseOffset(format.format(ms).replace(/^.*GMT/, "")) ?? 0;
  }

  /** Milliseconds east of UTC at a moment. */
  offsetAt(ms: number): number {
    const day = Math.floor(ms / DAY_MS);
    const offset = this.#offsetAtStartOf(day);
    return offset === this.#offsetAtStartOf(day + 1) ? offset : this.#lookUp(ms);
  }

  /** "2026-03-01 18:05:09" for one of the model's moments. Its first ten characters are the day. */
  format(iso: string): string {
    const ms = fromIso(iso);
    const local = toIso(ms + this.offsetAt(ms));
    return `${local.slice(0, 10)} ${local.slice(11, 19)}`;
  }

  /** "2026-03-01T18:05:09+01:00". */
  formatWithOffset(iso: string): string {
    return this.format(iso).replace(" ", "T") + formatOffset(this.offsetAt(fromIso(iso)));
  }

  /** When the clocks here show `wallClock` (given as by `Date.UTC`): the first time, or just after if they skip it. */
  momentOf(wallClock: number): Date {
    const before = wallClock - this.offsetAt(wallClock - DAY_MS);
    const after = wallClock - this.offsetAt(wallClock + DAY_MS);
    return new Date([before, after].find((ms) => ms + this.offsetAt(ms) === wallClock) ?? before);
  }

  #offsetAtStartOf(day: number): number {
    let offset = this.#offsetByDay.get(day);
    if (offset === undefined) {
      offset = this.#lookUp(day * DAY_MS);
      this.#offsetByDay.set(day, offset);
    }
    return offset;
  }
}

function offsetFormat(name: string): Intl.DateTimeFormat {
  try {
    const timeZone = name.toLowerCase() === "local" ? undefined : name.replaceAll(" ", "_");
    return new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "longOffset" });
  } catch (cause) {
    throw new IbackupError("INVALID_ARGUMENT", `"${name}" is not a time zone.`, {
      hint: "Write it like Europe/Paris, America/New_York, UTC or +02:00.",
      cause,
    });
  }
}
