import { chmodSync, constants, copyFileSync, linkSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { makePrivateFolder, PRIVATE_FILE } from "../../core/files.js";
import { childPath } from "../backup-tree.js";
import { isLinkRefusal } from "../disk/features.js";
import type { Staging } from "../staging/staging.js";
import { Folder, UNCHANGED } from "../staging/view.js";
import type { PlanWriter } from "./plan.js";

/**
 * Builds the new backup in `next` out of hard links, leaving staging and the published backup as
 * they are. On a disk without links, staged files go into `plan` to be moved, and the others are copied.
 * Gives the files that it had to copy.
 */
export function assemble(
  staging: Staging,
  top: Folder,
  next: string,
  plan: PlanWriter | undefined,
): string[] {
  const copies: string[] = [];
  for (const { path, folder, children } of staging.view.walk(top)) {
    const parent = join(next, path);
    makePrivateFolder(parent);
    for (const [name, node] of children) {
      if (node instanceof Folder) continue;
      if (plan && node !== UNCHANGED) {
        plan.move(node, childPath(path, name));
        continue;
      }
      const source = node === UNCHANGED ? staging.view.publishedPath(folder, name) : staging.slots.path(node);
      const target = `${parent}/${name}`;
      // Other tools rewrite the top-level files in place, which would reach every snapshot that shared them.
      const mayShare = !plan && (path !== "" || node !== UNCHANGED);
      if (mayShare && tryLink(source, target)) continue;
      copy(source, target);
      copies.push(target);
    }
  }
  return copies;
}

/** A link is refused to another user's file, and to one that has too many. */
function tryLink(source: string, target: string): boolean {
  try {
    linkSync(source, target);
    return true;
  } catch (error) {
    if (isLinkRefusal(error)) return false;
    throw error;
  }
}

/** Keeps the time that the checksums record, to the millisecond. */
function copy(source: string, target: string): void {
  copyFileSync(source, target, constants.COPYFILE_FICLONE);
  const { mtimeMs, mode } = statSync(source);
  const seconds = (Math.floor(mtimeMs) + 0.5) / 1000;
  try {
    utimesSync(target, seconds, seconds);
    if (mode & 0o077) chmodSync(target, PRIVATE_FILE);
  } catch {
    // FAT and some shares have no modes, and keep times their own way.
  }
}
