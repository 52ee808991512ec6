import { execFile } from "node:child_process";
import { closeSync, fsyncSync, openSync, readdirSync, statfsSync } from "node:fs";
import { open } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";
import { flushFolder } from "../../core/files.js";
import { isMissing } from "../../core/system-errors.js";
import { flushMacVolume, hasLostWrite } from "./native.js";

const FUSE_MAGIC = 0x65735546;
/** A disk commits the flushes that wait together in one go. */
const AT_ONCE = 8;
const WRITE_BACK_BYTES = 64 * 1024 ** 2;

let running: { files: number; totalFiles: number } | undefined;

/** How far this thread's flush has come, where it goes file by file. */
export const flushProgress = (): typeof running => running;

/**
 * Makes new files, and the folders under `folder`, survive a power cut. One flush of the whole
 * disk is several times faster than one for each file, so that is used where the platform has it.
 */
export async function flushAll(folder: string, newFiles: Iterable<string> = []): Promise<void> {
  if (!(await flushDisk(folder))) await flushSingly(folder, newFiles);
}

/**
 * Keeps the disk busy with what is written under a folder, so that the last flush has little left to do.
 * Linux tells of a lost write only the first who flushes the disk, and those who had something on it open before.
 */
export class WriteBack {
  readonly #folder: string;
  #witness: number | undefined;
  #bytes = 0;
  #flushing: Promise<void> | undefined;
  #hasFailed = false;

  constructor(folder: string) {
    this.#folder = folder;
  }

  wrote(bytes: number): void {
    if (process.platform !== "linux") return;
    this.#witness ??= openSync(this.#folder, "r");
    this.#bytes += bytes;
    if (this.#bytes < WRITE_BACK_BYTES || this.#flushing || this.#hasFailed) return;
    this.#bytes = 0;
    this.#flushing = flushDisk(this.#folder)
      .catch(() => false)
      .then((isFlushed) => {
        this.#hasFailed = isFlushed === false;
        this.#flushing = undefined;
      });
  }

  /** As `flushAll`. False if a write may have been lost, which a file that has left the cache no longer tells. */
  async finish(newFiles: Iterable<string>): Promise<boolean> {
    await this.#flushing;
    let isFlushed = !this.#hasFailed && (await flushDisk(this.#folder));
    if (isFlushed && this.#witness !== undefined) isFlushed = !hasLostWrite(this.#witness);
    if (!isFlushed) await flushSingly(this.#folder, newFiles);
    return isFlushed !== false;
  }

  close(): void {
    if (this.#witness !== undefined) closeSync(this.#witness);
    this.#witness = undefined;
  }
}

async function flushSingly(folder: string, newFiles: Iterable<string>): Promise<void> {
  const files = [...newFiles];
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

/** False if the disk reported a failure, and nothing where it cannot be flushed as a whole. */
async function flushDisk(folder: string): Promise<boolean | undefined> {
  if (process.platform === "darwin") return flushMacVolume(folder) || undefined;
  // Linux does not pass a flush of the whole disk on to a FUSE driver.
  if (process.platform !== "linux" || statfsSync(folder).type === FUSE_MAGIC) return undefined;
  return promisify(execFile)("sync", ["-f", folder]).then(
    () => true,
    (error: unknown) => (isMissing(error) ? undefined : false),
  );
}
