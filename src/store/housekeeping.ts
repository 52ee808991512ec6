import { rmdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../core/errors.js";
import { flushFolder, ifReadable, isPresent, makePrivateFolder, namesIn, removeTree } from "../core/files.js";
import { renameFolder } from "./disk/rename.js";
import { type PhoneLayout, trashFolder } from "./layout.js";
import { idOf } from "./record-file.js";
import { keptBackup, readRecords, recordFolder, SNAPSHOT_ID, unusedId } from "./records.js";
import { findSpare } from "./spare.js";

/** A snapshot that is in use can wait for the next prune. */
const TRASH_TRIES = 7;

/** Takes a snapshot out of the list in one step, so that a crash never shows half of one. */
export function moveToTrash(layout: PhoneLayout, id: string): void {
  renameFolder(recordFolder(layout, id), trashFolder(layout, id), TRASH_TRIES);
  flushFolder(layout.snapshots);
}

export const pathsIn = (folder: string): string[] => namesIn(folder).map((name) => join(folder, name));

export function trashIn(layout: PhoneLayout, { spareToo = false } = {}): string[] {
  const spare = spareToo ? undefined : findSpare(layout);
  return pathsIn(layout.state)
    .filter((path) => path.startsWith(layout.trash))
    .flatMap((path) => (spare && path === layout.trash ? pathsIn(path) : path))
    .filter((path) => path !== spare);
}

/** Gives a sentence for each folder that could not be deleted. None stops the others. */
export function emptyTrash(layout: PhoneLayout, { spareToo = false } = {}): string[] {
  return trashIn(layout, { spareToo }).flatMap((path) => {
    try {
      removeTree(path);
      return [];
    } catch (error) {
      return `${path} is pruned, but could not be deleted (${messageOf(error)}).`;
    }
  });
}

/** Moves a folder that is not ours to judge out of the way, and gives its new path. Nothing ever prunes it. */
export function setAside(layout: PhoneLayout, folder: string): string {
  const parent = join(layout.setAside, unusedId(idOf(new Date()), new Set(namesIn(layout.setAside))));
  makePrivateFolder(parent);
  renameFolder(folder, join(parent, layout.udid));
  flushFolder(parent);
  return join(parent, layout.udid);
}

/** Removes the records that describe no backup, as a crash or another tool leaves them. */
export function sweepRecords(layout: PhoneLayout): void {
  const current = readRecords(layout).published?.id;
  for (const id of namesIn(layout.snapshots).filter((name) => SNAPSHOT_ID.test(name) && name !== current)) {
    ifReadable(() => {
      if (isPresent(keptBackup(layout, id))) return;
      const folder = recordFolder(layout, id);
      // Only our own files: someone may have renamed the backup beside them.
      const ours = namesIn(folder).filter((name) =>
        /^(snapshot\.json|checksums\.txt|damage\.json)/.test(name),
      );
      for (const name of ours) rmSync(join(folder, name));
      if (namesIn(folder).length === 0) rmdirSync(folder);
    });
  }
}
