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
const WRITE_BACK_BYTES = 64 * 1024 ** 2;

/** The flush that runs behind the writing. A disk tells of a lost write only once, so a failure is remembered. */
const behind = { bytes: 0, flush: undefined as Promise<void> | undefined, hasFailed: false };
let running: { files: number; totalFiles: number } | undefined;

/** How far this thread's flush has come, where it goes file by file. */
export const flushProgress = (): typeof running => running;

/**
 * Makes new files, and the folders under `folder`, survive a power cut. One flush of the whole
 * disk is several times faster than one for each file, so that is used where the platform has it.
 */
export async function flushAll(folder: string, newFiles: Iterable<string> = []): Promise<void> {
  await behind.flush;
  if (!behind.hasFailed && (await flushDisk(folder))) return;
  await flushEach([...newFiles]);
  flushFolders(folder);
}

/** Hears of bytes that were written, and keeps the disk busy with them so that `flushAll` has little left to do. */
export function writeBack(folder: string, bytes: number): void {
  behind.bytes += bytes;
  if (behind.bytes < WRITE_BACK_BYTES || behind.flush || behind.hasFailed || process.platform !== "linux")
    return;
  behind.bytes = 0;
  behind.flush = flushDisk(folder)
    .catch(() => false)
    .then((isFlushed) => {
      behind.hasFailed = !isFlushed;
      behind.flush = undefined;
    });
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
