import { createHash } from "node:crypto";
import type { Entry } from "../../backup/entry.js";
import { select } from "../../backup/file-filter.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import type { Manifest } from "../../backup/manifest/manifest.js";
import { openManifestFile } from "../../backup/manifest/open-manifest.js";
import { type BackupTop, readBackupPlist } from "../../backup/summary.js";
import { hasCode } from "../../core/errors.js";
import { isMissing } from "../../core/system-errors.js";
import { tracer } from "../../core/trace.js";
import { readBlocks } from "../backup-tree.js";
import { REPLACED, type Staging } from "./staging.js";

const PAYLOAD = /^[0-9a-f]{2}\/([0-9a-f]{40})$/;
const SHA1_BYTES = 20;

const trace = tracer("store");

/** "unchecked" is an encrypted backup whose manifest could not be opened. */
export type Arrivals = "complete" | "incomplete" | "unchecked";

/**
 * Holds a resumed backup against its manifest: each record that changed must have its file among those that
 * arrived. Files of interrupted runs that the manifest does not list are dropped.
 */
export async function checkArrivals(staging: Staging, unlocker: Unlocker): Promise<Arrivals> {
  const isEncrypted = readBackupPlist(staging.top, "Manifest.plist")?.IsEncrypted === true;
  if (isEncrypted !== staging.encrypted) return "incomplete";
  const opened: Manifest[] = [];
  const open = async (top: BackupTop): Promise<Manifest> => {
    const { manifest } = await openManifestFile(top, readBackupPlist(top, "Manifest.plist"), unlocker);
    opened.push(manifest);
    return manifest;
  };
  try {
    const { top, since } = previousRun(staging);
    const current = await open(staging.top);
    const previous = top === undefined ? undefined : await open(top);
    let isWhole = true;
    for (const entry of current.entries(select(), () => (isWhole = false)))
      if (entry.type === "file" && !isCurrent(staging, entry, previous, since)) return "incomplete";
    if (isWhole) dropUnlisted(staging, current);
    return isWhole ? "complete" : "incomplete";
  } catch (error) {
    trace("a manifest cannot be read: %s", error);
    if (hasCode(error, "BACKUP_DAMAGED", "UNSUPPORTED") || isMissing(error)) return "incomplete";
    if (isEncrypted) return "unchecked";
    throw error;
  } finally {
    for (const manifest of opened) manifest.close();
  }
}

/** The backup that the phone built on, if any, and the last slot that belongs to it. */
function previousRun(staging: Staging): { top: BackupTop | undefined; since: number } {
  const { view, layout } = staging;
  const replaced = view.find(`${REPLACED}/Manifest.db`);
  if (typeof replaced === "number")
    return { top: (name) => staging.locate(`${REPLACED}/${name}`), since: replaced };
  return { top: view.showsBase ? layout.published : undefined, since: -1 };
}

function isCurrent(staging: Staging, entry: Entry, previous: Manifest | undefined, since: number): boolean {
  const slot = staging.slotOf(`${entry.id.slice(0, 2)}/${entry.id}`) ?? -1;
  if (slot >= staging.firstNewSlot) return true;
  const before = previous?.findById(entry.id);
  const changed = before?.type !== "file" || before.modifiedAt?.getTime() !== entry.modifiedAt?.getTime();
  // A file that came for a record that is unchanged after all is of a version in between.
  if (changed !== slot > since) return false;
  if (!changed || entry.digest?.length !== SHA1_BYTES || !staging.slots.hasFile(slot)) return true;
  const hash = createHash("sha1");
  for (const block of readBlocks(staging.slots.path(slot))) hash.update(block);
  return hash.digest().equals(entry.digest);
}

function dropUnlisted(staging: Staging, manifest: Manifest): void {
  for (const [path, slot] of staging.view.staged()) {
    const id = slot < staging.firstNewSlot && PAYLOAD.exec(path.slice(staging.layout.udid.length + 1))?.[1];
    if (id && manifest.findById(id)?.type !== "file") staging.change(["remove", path]);
  }
}
