import { existsSync } from "node:fs";
import { join } from "node:path";
import { readJsonObject, writeJson } from "../core/json-file.js";
import type { PhoneLayout } from "./layout.js";

export interface FailedAttempt {
  date: Date;
  code: string;
  message: string;
}

const fileOf = (layout: PhoneLayout): string => join(layout.state, "last-error.json");

/** Keeps a pull's failure for `status`. It must not hide the failure itself, so it never throws. */
export function recordFailure(layout: PhoneLayout, failure: FailedAttempt): void {
  try {
    if (existsSync(layout.state)) writeJson(fileOf(layout), failure);
  } catch {}
}

export function readFailure(layout: PhoneLayout): FailedAttempt | undefined {
  const { date, code, message } = readJsonObject(fileOf(layout)) ?? {};
  const when = new Date(String(date));
  const valid = typeof code === "string" && typeof message === "string" && !Number.isNaN(when.getTime());
  return valid ? { date: when, code, message } : undefined;
}
