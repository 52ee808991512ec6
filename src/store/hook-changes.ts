// A hook may run `ibackup prune` or `pull` itself. What that changes must not be taken for another's work.
import { appendFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { ifReadable, PRIVATE_FILE, readIfPresent } from "../core/files.js";
import type { PhoneLayout } from "./layout.js";

const fileOf = (layout: PhoneLayout): string => join(layout.state, "changed-by-hook.txt");

export const runsInFinishedHook = (): boolean => process.env.IBACKUP_EVENT === "finished";

export function noteHookChanges(layout: PhoneLayout, before: string[], after: string[]): void {
  const changed = [...before, ...after].filter((id) => before.includes(id) !== after.includes(id));
  if (changed.length > 0)
    ifReadable(() => appendFileSync(fileOf(layout), `${changed.join("\n")}\n`, { mode: PRIVATE_FILE }));
}

/** The ids of the snapshots that hooks have made or pruned since the last call. */
export function takeHookChanges(layout: PhoneLayout): string[] {
  const ids = readIfPresent(fileOf(layout))?.toString().split("\n") ?? [];
  if (ids.length > 0) rmSync(fileOf(layout));
  return ids;
}
