import { closeSync, existsSync, futimesSync, realpathSync, rmSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { IbackupError } from "../core/errors.js";
import { writeFully } from "../core/files.js";
import { toIbackupError } from "../core/system-errors.js";
import type { JobMeter } from "./job.js";
import { type BackupProblem, DamageError } from "./problems.js";

export function isSameFolder(a: string, b: string): boolean {
  const [first, second] = [statSync(a, { bigint: true }), statSync(b, { bigint: true })];
  // Some network disks give every file the same number.
  return first.ino === 0n
    ? realpathSync(a) === realpathSync(b)
    : first.ino === second.ino && first.dev === second.dev;
}

/** The absolute form of a path to write to. Throws if it lies in the backup, by whatever name. */
export function outputOutside(backupFolder: string, out: string): string {
  if (out.trim() === "")
    throw new IbackupError("INVALID_ARGUMENT", "The output path is empty.", { hint: "Name where to write." });
  let existing = resolve(out);
  while (!existsSync(existing) && existing !== dirname(existing)) existing = dirname(existing);
  for (let folder = realpathSync(existing); ; folder = dirname(folder)) {
    if (isSameFolder(folder, backupFolder)) {
      throw new IbackupError("INVALID_ARGUMENT", `${out} is inside the backup, which must not be changed.`, {
        hint: "Write somewhere outside the backup's folder.",
      });
    }
    if (folder === dirname(folder)) return resolve(out);
  }
}

export interface NewFile {
  path: string;
  fd: number;
}

export interface Filled {
  /** False if nothing could be read, in which case the file is gone again. */
  kept: boolean;
  problem?: BackupProblem;
}

/** Fills and closes a new file. What can be read of damaged content is kept; after any other failure nothing is. */
export async function fill(
  { path, fd }: NewFile,
  content: AsyncIterable<Buffer>,
  modifiedAt: Date | null,
  meter: JobMeter,
): Promise<Filled> {
  const result: Filled = { kept: false };
  let length = 0;
  try {
    try {
      for await (const chunk of content) {
        writeFully(fd, chunk);
        length += chunk.length;
        await meter.addBytes(chunk.length);
      }
    } catch (error) {
      if (!(error instanceof DamageError)) throw toIbackupError(error, path);
      result.problem = error.problem;
    }
    result.kept = !result.problem || length > 0;
    if (modifiedAt) whereSupported(() => futimesSync(fd, modifiedAt, modifiedAt));
    return result;
  } finally {
    closeSync(fd);
    if (!result.kept) rmSync(path, { force: true });
  }
}

/** Some disks refuse to set times, or some times. The content matters more. */
export function whereSupported(setTimes: () => void): void {
  try {
    setTimes();
  } catch {}
}
