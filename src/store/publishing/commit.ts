// The last part of publishing, from the moment that all data is on the disk. Every step here can be
// repeated, and the next command that writes runs them again if publishing.json is still there.
import { rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { flushFolder, ifReadable, isPresent, makePrivateFolder, removeTree } from "../../core/files.js";
import { readJsonObject, writeJson } from "../../core/json-file.js";
import { fingerprintOf } from "../backup-tree.js";
import { exchangeFolders } from "../disk/native.js";
import { renameFolder } from "../disk/rename.js";
import { emptyTrash, moveToTrash, setAside, sweepRecords } from "../housekeeping.js";
import { isPublishing, nextFolder, type PhoneLayout, planFile } from "../layout.js";
import { keptBackup, recordFolder, SNAPSHOT_ID } from "../records.js";
import { carryOutPlan } from "./plan.js";

export interface Intent {
  /** `swap` exchanges whole folders. `in-place` renames files into the published one. */
  method: "swap" | "in-place";
  /** The `plists` fingerprint of the new backup. */
  fingerprint: string;
  /** The snapshot that is being replaced, and its `status` fingerprint. */
  previous: { id: string; status: string; keep: boolean } | null;
}

export async function commit(layout: PhoneLayout, intent: Intent): Promise<void> {
  writeJson(layout.publishIntent, intent);
  if (await carryOut(layout, intent)) return;
  throw new IbackupError(
    "IO_ERROR",
    `Files of the new backup vanished from ${layout.staging} while it was published.`,
    {
      hint: "Check the disk, then pull again.",
    },
  );
}

/** Finishes or undoes whatever a crash left. The caller holds the lock. */
export async function recover(layout: PhoneLayout): Promise<void> {
  const intent = readIntent(layout);
  if (intent) await carryOut(layout, intent);
  // At any other time a record without a backup is damage, and stays to be reported.
  if (isPublishing(layout)) sweepRecords(layout);
  removeTree(nextFolder(layout));
  removeTree(planFile(layout));
  emptyTrash(layout);
}

/** Gives whether the new backup is in place. If it has been lost, the previous one is. */
async function carryOut(layout: PhoneLayout, intent: Intent): Promise<boolean> {
  const { method, previous } = intent;
  if (isPresent(planFile(layout))) {
    if (method === "swap") await fillNextFolder(layout);
    else if (awaitsPlan(layout, intent)) await carryOutPlan(layout, layout.published);
    rmSync(planFile(layout));
    flushFolder(layout.staging);
  }
  if (method === "swap") swap(layout, intent);
  const arrived = fingerprintOf(layout.published).plists === intent.fingerprint;
  if (previous && isPresent(keptBackup(layout, previous.id))) {
    if (arrived && !previous.keep) moveToTrash(layout, previous.id);
    else if (!isPresent(layout.published)) renameFolder(keptBackup(layout, previous.id), layout.published);
  }
  sweepRecords(layout);
  rmSync(layout.publishIntent);
  flushFolder(layout.state);
  emptyTrash(layout);
  // If something in it is in use, the next pull removes it.
  ifReadable(() => removeTree(layout.staging));
  return arrived;
}

async function fillNextFolder(layout: PhoneLayout): Promise<void> {
  const next = nextFolder(layout);
  if (!isPresent(next) || (await carryOutPlan(layout, next))) return;
  removeTree(next);
}

/** Not if the plan ran to its end, nor if another tool has written a backup there since the crash. */
function awaitsPlan(layout: PhoneLayout, { fingerprint, previous }: Intent): boolean {
  if (!isPresent(join(layout.published, "Status.plist"))) return isPresent(layout.published);
  const { status, plists } = fingerprintOf(layout.published);
  return status === previous?.status && plists !== fingerprint;
}

function swap(layout: PhoneLayout, intent: Intent): void {
  const next = nextFolder(layout);
  const { published } = layout;
  if (isPresent(next) && fingerprintOf(next).plists === intent.fingerprint) {
    if (!isPresent(published) || !exchangeFolders(next, published)) {
      const retired = isPresent(published) ? retire(layout, published, intent) : undefined;
      try {
        renameFolder(next, published);
      } catch (error) {
        if (retired !== undefined) renameFolder(retired, published);
        throw error;
      }
    }
    flushFolder(dirname(published));
  }
  // After an exchange, `next` is the previous backup.
  if (isPresent(next)) retire(layout, next, intent);
}

/** Gives where the folder now is. */
function retire(layout: PhoneLayout, folder: string, { previous }: Intent): string {
  // Anything but the backup that was to be replaced is another tool's work since a crash.
  if (fingerprintOf(folder).status !== previous?.status || isPresent(keptBackup(layout, previous.id))) {
    return setAside(layout, folder);
  }
  makePrivateFolder(recordFolder(layout, previous.id));
  renameFolder(folder, keptBackup(layout, previous.id));
  flushFolder(recordFolder(layout, previous.id));
  return keptBackup(layout, previous.id);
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
