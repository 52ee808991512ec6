import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { IbackupError } from "../core/errors.js";
import { PRIVATE_FILE } from "../core/files.js";
import { readJsonObject } from "../core/json-file.js";
import type { PhoneLayout } from "./layout.js";

export interface FailedAttempt {
  date: Date;
  code: string;
  message: string;
}

const fileOf = (layout: PhoneLayout): string => join(layout.state, "last-error.json");

/**
 * Keeps a pull's failure for `status`, if the phone has a place in the store. It neither blocks nor
 * throws, since the disk may be the cause. A torn file only loses this note.
 */
export async function recordFailure(
  layout: PhoneLayout,
  { code, message }: IbackupError,
  date: Date,
): Promise<void> {
  const failure: FailedAttempt = { date, code, message };
  await writeFile(fileOf(layout), JSON.stringify(failure), { mode: PRIVATE_FILE }).catch(() => {});
}

/** The last failure, unless `newest` was made after it. */
export function readFailure(
  layout: PhoneLayout,
  newest: { date: Date } | undefined,
): FailedAttempt | undefined {
  const { date, code, message } = readJsonObject(fileOf(layout)) ?? {};
  const when = new Date(String(date));
  const valid = typeof code === "string" && typeof message === "string" && !Number.isNaN(when.getTime());
  return valid && (!newest || when >= newest.date) ? { date: when, code, message } : undefined;
}
