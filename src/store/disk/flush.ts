import { execFile } from "node:child_process";
import { closeSync, fsyncSync, openSync, readdirSync, statfsSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { flushFolder } from "../../core/files.js";
import { flushMacVolume } from "./native.js";

const FUSE_MAGIC = 0x65735546;
/** A disk commits the flushes that wait together in one go. */
const AT_ONCE = 8;

let running: { files: number; totalFiles: number } | undefined;

/** How far this thread's flush has come, where it goes file by file. */
export const flushProgress = (): typeof running => running;

/**
 * Makes new files, and the folders under `folder`, survive a power cut. One flush of the whole
 * disk is several times faster than one for each file, so that is used where the platform has it.
 */
export async function flushAll(folder: string, newFiles: Iterable<string> = []): Promise<void> {
  if (await flushDisk(folder)) return;
  await flushEach([...newFiles]);
  flushFolders(folder);
}

async function flushEach(files: string[]): Promise<void> {
  const progress = { files: 0, totalFiles: files.length };
  const flushNext = async (): Promise<void> => {
    for (let file = files.pop(); file !== undefined; file = files.pop(), progress.files++) {
      const handle = await open(file, "r+");
      await handle.sync().finally(() => handle.close());
    }
  };
  running = progress;
  try {
    await Promise.all(Array.from({ length: AT_ONCE }, flushNext));
  } finally {
    files.length = 0;
    running = undefined;
  }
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
