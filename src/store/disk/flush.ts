import { execFile } from "node:child_process";
import { closeSync, fsyncSync, openSync, readdirSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { flushFolder } from "../../core/files.js";
import { flushMacVolume } from "./native.js";

const FUSE_MAGIC = 0x65735546;

/**
 * Makes new files, and the folders under `folder`, survive a power cut. One flush of the whole
 * disk is several times faster than one for each file, so that is used where the platform has it.
 */
export async function flushAll(folder: string, newFiles: Iterable<string> = []): Promise<void> {
  if (await flushDisk(folder)) return;
  for (const file of newFiles) flushFile(file);
  flushFolders(folder);
}

function flushFolders(folder: string): void {
  flushFolder(folder);
  for (const entry of readdirSync(folder, { withFileTypes: true }))
    if (entry.isDirectory()) flushFolders(join(folder, entry.name));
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
