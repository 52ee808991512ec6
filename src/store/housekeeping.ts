import { renameSync, rmdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { flushFolder, isPresent, makePrivateFolder, namesIn, removeTree } from "../core/files.js";
import type { PhoneLayout } from "./layout.js";
import { keptBackup, readRecords, recordFolder, SNAPSHOT_ID, unusedId } from "./records.js";

/** Removes a snapshot. It first leaves the list in one step, so that a crash never shows half of one. */
export function deleteSnapshot(layout: PhoneLayout, id: string): void {
  removeTree(layout.trash);
  renameSync(recordFolder(layout, id), layout.trash);
  flushFolder(layout.snapshots);
  removeTree(layout.trash);
}

/** Moves a folder that is not ours to judge out of the way, and gives its new path. Nothing ever prunes it. */
export function setAside(layout: PhoneLayout, folder: string): string {
  const parent = join(layout.setAside, unusedId(new Date(), new Set(namesIn(layout.setAside))));
  makePrivateFolder(parent);
  renameSync(folder, join(parent, layout.udid));
  flushFolder(parent);
  return join(parent, layout.udid);
}

/** Removes the records that describe no backup, as a crash or another tool leaves them. */
export function sweepRecords(layout: PhoneLayout): void {
  const current = isPresent(layout.published) ? readRecords(layout).published?.id : undefined;
  for (const id of namesIn(layout.snapshots)) {
    if (!SNAPSHOT_ID.test(id) || id === current || isPresent(keptBackup(layout, id))) continue;
    const folder = recordFolder(layout, id);
    // Only our own files: someone may have renamed the backup beside them.
    const ours = namesIn(folder).filter((name) => /^(snapshot\.json|checksums\.txt)/.test(name));
    for (const name of ours) rmSync(join(folder, name));
    if (namesIn(folder).length === 0) rmdirSync(folder);
  }
}
