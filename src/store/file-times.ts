// After another tool has run a backup, a file's time tells that tool's work from decay, unless a copy lost it.
import { statSync } from "node:fs";
import { join } from "node:path";
import { plistIfReadable } from "../backup/summary.js";
import { ifReadable } from "../core/files.js";
import { asDate } from "../plist/values.js";
import { type FileFacts, sha256Of, walkFolders } from "./backup-tree.js";

/** A tool writes Info.plist within this time of the date that it puts in it. */
const WRITING_MS = 3_600_000;

export const modifiedMsOf = (path: string): number | undefined =>
  ifReadable(() => Math.floor(statSync(path).mtimeMs));

/**
 * From when on a new time marks a file as the other tool's, or nothing if that cannot be told.
 * `sample` holds recorded payloads from all over the backup, by path.
 */
export function otherToolsStart(root: string, sample: ReadonlyMap<string, FileFacts>): number | undefined {
  const timeOf = (path: string): number => modifiedMsOf(join(root, path)) ?? 0;
  const touched = [...sample].filter(([path, { modifiedMs }]) => timeOf(path) !== modifiedMs);
  const retimed = touched
    .filter(([path, { sha256 }]) => sha256Of(join(root, path)) === sha256)
    .map(([path]) => timeOf(path));
  if (retimed.length <= sample.size - touched.length) return 0;

  // Most unchanged files have new times. A tool writes Info.plist, then payloads, and the manifest last.
  const [startMs, endMs] = [timeOf("Info.plist"), timeOf("Manifest.db")];
  const dated = asDate(plistIfReadable(root, "Info.plist")?.["Last Backup Date"]);
  // A copy may happen to take the files in that order too.
  if (dated && startMs > dated.getTime() + WRITING_MS) return undefined;
  const isInRun = (ms: number): boolean => ms >= startMs && ms <= endMs;
  if (retimed.every(isInRun)) return 0;
  if (retimed.some((ms) => ms >= startMs)) return undefined;
  for (const { folder, files } of walkFolders(root))
    if (folder !== "" && files.some((name) => isInRun(timeOf(join(folder, name))))) return startMs;
  return undefined;
}
