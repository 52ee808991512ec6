// Linking every file for a new backup, and unlinking every file of a pruned one, is most of a daily pull's work.
// So a pruned tree is kept as a spare, with only the links that the published backup has too.
// Nothing about a spare is believed: each link is held against the disk again before it is used.
import { lstatSync, readdirSync, renameSync, unlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { belongsToBackup } from "../backup/shape.js";
import { ifReadable, makePrivateFolder, removeTree } from "../core/files.js";
import { fingerprintOf } from "./backup-tree.js";
import { flushAll } from "./disk/flush.js";
import { compareLinks } from "./disk/inodes.js";
import type { PhoneLayout } from "./layout.js";

/**
 * It lies in the trash, which earlier releases empty. Its name holds for one published backup, so it is trash
 * again once anything has replaced that.
 */
const spareFolder = (layout: PhoneLayout): string =>
  join(layout.trash, `spare-${fingerprintOf(layout.published).plists.slice(0, 16)}`);

const isFolder = (path: string): boolean => ifReadable(() => lstatSync(path))?.isDirectory() === true;

export function findSpare(layout: PhoneLayout): string | undefined {
  const spare = isFolder(layout.trash) ? spareFolder(layout) : undefined;
  return spare !== undefined && isFolder(spare) ? spare : undefined;
}

/** What cannot be deleted stays as harmless as any spare. */
export function dropSpare(layout: PhoneLayout): void {
  ifReadable(() => removeTree(layout.trash));
}

/** Makes the spare out of a backup in the trash. After a failure or a crash that is still trash. */
export async function keepAsSpare(layout: PhoneLayout, tree: string): Promise<void> {
  if (!isFolder(dirname(tree)) || !isFolder(tree)) return;
  let links = 0;
  for (const entry of readdirSync(tree, { withFileTypes: true })) {
    const path = join(tree, entry.name);
    if (entry.isDirectory() && belongsToBackup("", entry.name, true))
      links += strip(path, join(layout.published, entry.name), () => true).size;
    else remove(path);
  }
  if (links === 0) return;
  // No power cut may bring a pruned file back into a folder that is kept.
  await flushAll(tree);
  makePrivateFolder(layout.trash);
  renameSync(tree, spareFolder(layout));
}

/**
 * Moves a folder of the spare into `next`, and gives its names: wanted ones, and links to the files of `source`.
 * Gives nothing, and leaves `next` as it is, if that folder is of no use.
 */
export function takeFromSpare(
  spare: string,
  next: string,
  folder: string,
  source: string,
  isWanted: (name: string) => boolean,
): Set<string> | undefined {
  if (!belongsToBackup("", folder, true)) return undefined;
  return ifReadable(() => {
    const path = join(spare, folder);
    const [found, fresh] = [lstatSync(path), lstatSync(next)];
    // Another tool's folder may be open to other users.
    if ((["mode", "uid", "gid", "dev"] as const).some((key) => found[key] !== fresh[key])) return undefined;
    const names = strip(path, source, isWanted);
    renameSync(path, join(next, folder));
    return names;
  });
}

/** Removes all but the wanted links to the files of `source`, whose names it gives. */
function strip(folder: string, source: string, isWanted: (name: string) => boolean): Set<string> {
  const kept = new Set<string>();
  for (const [name, isShared] of compareLinks(folder, source)) {
    if (isShared && isWanted(name)) kept.add(name);
    else remove(`${folder}/${name}`);
  }
  return kept;
}

/** Throws for a name that is not UTF-8, which `removeTree` would take for gone. */
function remove(path: string): void {
  if (lstatSync(path).isDirectory()) removeTree(path);
  else unlinkSync(path);
}
