// The last part of publishing, from the moment that all data is on the disk. Every step here can be
// repeated, and the next command that writes runs them again if publishing.json is still there.
import { existsSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { flushFolder, makePrivateFolder, removeTree } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { fingerprintOf } from "../backup-tree.js";
import { exchangeFolders } from "../disk/native.js";
import { deleteSnapshot, setAside, sweepRecords } from "../housekeeping.js";
import type { PhoneLayout } from "../layout.js";
import { keptBackup, recordFolder, SNAPSHOT_ID } from "../records.js";
import { carryOutPlan, planFile } from "./plan.js";

export interface Intent {
  /** `swap` exchanges whole folders. `in-place` renames files into the published one. */
  method: "swap" | "in-place";
  /** The `plists` fingerprint of the new backup. */
  fingerprint: string;
  /** The snapshot that is being replaced, and its `status` fingerprint. */
  previous: { id: string; status: string; keep: boolean } | null;
}

export const nextFolder = (layout: PhoneLayout): string => join(layout.staging, "next");

export async function commit(layout: PhoneLayout, intent: Intent): Promise<void> {
  writeJson(layout.publishIntent, intent);
  await carryOut(layout, intent);
}

/** Finishes or undoes whatever a crash left. The caller holds the lock. */
export async function recover(layout: PhoneLayout): Promise<void> {
  const intent = readIntent(layout);
  if (intent) await carryOut(layout, intent);
  removeTree(nextFolder(layout));
  removeTree(planFile(layout));
  removeTree(layout.trash);
  sweepRecords(layout);
}

async function carryOut(layout: PhoneLayout, intent: Intent): Promise<void> {
  if (existsSync(planFile(layout))) {
    if (intent.method === "swap") await carryOutPlan(layout, nextFolder(layout));
    else if (awaitsPlan(layout, intent)) await carryOutPlan(layout, layout.published);
    rmSync(planFile(layout));
    flushFolder(layout.staging);
  }
  if (intent.method === "swap") swap(layout, intent);
  const { previous } = intent;
  if (previous && !previous.keep && existsSync(keptBackup(layout, previous.id)))
    deleteSnapshot(layout, previous.id);
  rmSync(layout.publishIntent);
  flushFolder(layout.state);
  sweepRecords(layout);
  removeTree(layout.staging);
}

/** Not if the plan ran to its end, nor if another tool has written a backup there since the crash. */
function awaitsPlan(layout: PhoneLayout, { previous }: Intent): boolean {
  if (!existsSync(join(layout.published, "Status.plist"))) return existsSync(layout.published);
  return fingerprintOf(layout.published).status === previous?.status;
}

function swap(layout: PhoneLayout, intent: Intent): void {
  const next = nextFolder(layout);
  const { published } = layout;
  if (existsSync(next) && fingerprintOf(next).plists === intent.fingerprint) {
    if (!existsSync(published) || !exchangeFolders(next, published)) {
      if (existsSync(published)) retire(layout, published, intent);
      renameSync(next, published);
    }
    flushFolder(layout.store);
  }
  // After an exchange, `next` is the previous backup.
  if (existsSync(next)) retire(layout, next, intent);
}

function retire(layout: PhoneLayout, folder: string, { previous }: Intent): void {
  // Anything but the backup that was to be replaced is another tool's work since a crash.
  if (fingerprintOf(folder).status !== previous?.status || existsSync(keptBackup(layout, previous.id))) {
    setAside(layout, folder);
    return;
  }
  makePrivateFolder(recordFolder(layout, previous.id));
  renameSync(folder, keptBackup(layout, previous.id));
  flushFolder(recordFolder(layout, previous.id));
}

function readIntent(layout: PhoneLayout): Intent | undefined {
  const fields = readJsonObject(layout.publishIntent);
  if (!fields) return undefined;
  const { method, fingerprint, previous } = fields as Partial<Intent>;
  const previousIsValid = previous === null || (previous !== undefined && SNAPSHOT_ID.test(previous.id));
  if ((method === "swap" || method === "in-place") && typeof fingerprint === "string" && previousIsValid) {
    return { method, fingerprint, previous };
  }
  throw new IbackupError(
    "MALFORMED_DATA",
    `${layout.publishIntent}, left by an interrupted pull, is unreadable.`,
    {
      hint: `Check the disk. Save ${nextFolder(layout)} if it exists, delete that file, and pull again.`,
    },
  );
}
