import { chmodSync, constants, copyFileSync, linkSync, statSync, utimesSync } from "node:fs";
import { PRIVATE_FILE } from "../../core/files.js";
import { isLinkRefusal } from "./features.js";

/** A link is refused to another user's file, and to one that has too many. */
export function tryLink(source: string, target: string): boolean {
  try {
    linkSync(source, target);
    return true;
  } catch (error) {
    if (isLinkRefusal(error)) return false;
    throw error;
  }
}

/** Keeps the time that the checksums record, to the millisecond. */
export function copyKeepingTime(source: string, target: string, modifiedMs?: number): void {
  copyFileSync(source, target, constants.COPYFILE_FICLONE);
  const { mtimeMs, mode } = statSync(source);
  const seconds = ((modifiedMs ?? Math.floor(mtimeMs)) + 0.5) / 1000;
  try {
    utimesSync(target, seconds, seconds);
    if ((mode & 0o777) !== PRIVATE_FILE) chmodSync(target, PRIVATE_FILE);
  } catch {
    // FAT and some shares have no modes, and keep times their own way.
  }
}
