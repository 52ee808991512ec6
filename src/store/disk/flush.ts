import { execFile } from "node:child_process";
import { closeSync, fsyncSync, openSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { flushFolder } from "../../core/files.js";
import { walkFolders } from "../backup-tree.js";
import { flushMacVolume } from "./native.js";

const FUSE_MAGIC = 0x65735546;

/**
 * Makes new files, and the folders under `folder`, survive a power cut. One flush of the whole
 * disk is several times faster than one for each file, so that is used where the platform has it.
 */
export async function flushAll(folder: string, newFiles: Iterable<string> = []): Promise<void> {
  if (await flushDisk(folder)) return;
  for (const file of newFiles) flushFile(file);
  for (const { folder: inner } of walkFolders(folder)) flushFolder(join(folder, inner));
}

export function flushFile(path: string): void {
  const fd = openSync(path, "r+");
  try {
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
}

async function flushDisk(folder: string): Promise<boolean> {
  if (process.platform === "darwin") return flushMacVolume(folder);
  // Linux does not pass a flush of the whole disk on to a FUSE driver.
  if (process.platform !== "linux" || statfsSync(folder).type === FUSE_MAGIC) return false;
  return promisify(execFile)("sync", ["-f", folder]).then(
    () => true,
    () => false,
  );
}
