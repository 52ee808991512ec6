// A phone remembers an unfinished run under the UUID of Status.plist, and picks that itself for a full one.
// If it picks the same for a backup and for the messages-only copy, neither may go on from the other's run.
import { join } from "node:path";
import { ifReadable, isPresent } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { copyLayout, type PhoneLayout } from "../layout.js";

const fileOf = (layout: PhoneLayout): string => join(copyLayout(layout).state, "full-run.json");

/** Whether the phone has been pulled for its messages alone, as this run may be. */
export const mayShareRuns = (layout: PhoneLayout): boolean => isPresent(copyLayout(layout).state);

export function noteFullRun(layout: PhoneLayout, uuid: unknown): void {
  if (mayShareRuns(layout)) writeJson(fileOf(layout), { uuid, only: layout.only });
}

export function wasRunByOther(layout: PhoneLayout, uuid: unknown): boolean {
  const last = ifReadable(() => readJsonObject(fileOf(layout)));
  return last !== undefined && last.uuid === uuid && last.only !== layout.only;
}
