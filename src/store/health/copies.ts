import { readdirSync, realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { isBackupFolder } from "../../backup/folder.js";
import { ifReadable } from "../../core/files.js";
import { PRIVATE_NAME } from "../layout.js";

/** Tools such as restic restore a store under its whole original path. */
const MAX_COPY_DEPTH = 16;

/** Where good copies of damaged files may be. Nothing in them is trusted without its checksum. */
export interface Copies {
  backups: string[];
  /** Copies of a store's `.ibackup/<udid>`. */
  states: string[];
}

/** The backups and stores in or below a folder. Links below it are not followed. */
export function findCopies(top: string): Copies {
  const copies: Copies = { backups: [], states: [] };
  const visit = (folder: string, depth: number): void => {
    if (isBackupFolder(folder)) return void copies.backups.push(folder);
    if (basename(dirname(folder)) === PRIVATE_NAME) copies.states.push(folder);
    const entries =
      depth < MAX_COPY_DEPTH ? ifReadable(() => readdirSync(folder, { withFileTypes: true })) : [];
    for (const entry of entries ?? []) if (entry.isDirectory()) visit(join(folder, entry.name), depth + 1);
  };
  visit(ifReadable(() => realpathSync(top)) ?? top, 0);
  return copies;
}
