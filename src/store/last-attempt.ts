import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { hasCode, type IbackupError } from "../core/errors.js";
import { PRIVATE_FILE } from "../core/files.js";
import { readJsonObject } from "../core/json-file.js";
import type { PhoneLayout } from "./layout.js";
import { listSnapshots } from "./snapshots.js";

export interface FailedAttempt {
  date: Date;
  code: string;
  message: string;
  /** What to do about it. */
  hint?: string | undefined;
}

const fileOf = (layout: PhoneLayout): string => join(layout.state, "last-error.json");

/**
 * Keeps a pull's failure for `status`, if the phone has a place in the store. It never throws, since the
 * disk may be the cause. A torn file only loses this note.
 */
export function recordFailure(layout: PhoneLayout, error: IbackupError, date: Date): void {
  const { code, message, hint } = error;
  if (hasCode(error, "STORE_LOCKED", "STORE_UNAVAILABLE", "FORMAT_TOO_NEW")) return;
  try {
    // The backup that it came after, since a wrong clock makes dates no guide to that.
    const after = listSnapshots(layout).find(({ finished }) => finished)?.date ?? null;
    writeFileSync(fileOf(layout), JSON.stringify({ date, code, message, hint, after }), {
      mode: PRIVATE_FILE,
    });
  } catch {}
}

/** The last failure, unless `newest` was made after it. */
export function readFailure(
  layout: PhoneLayout,
  newest: { date: Date } | undefined,
): FailedAttempt | undefined {
  const { date, code, message, hint, after } = readJsonObject(fileOf(layout)) ?? {};
  const when = new Date(String(date));
  if (typeof code !== "string" || typeof message !== "string" || Number.isNaN(when.getTime()))
    return undefined;
  // The first release wrote no `after`.
  const stands =
    !newest ||
    (after === undefined ? when >= newest.date || newest.date > new Date() : after === newest.date.toJSON());
  return stands ? { date: when, code, message, ...(typeof hint === "string" && { hint }) } : undefined;
}
