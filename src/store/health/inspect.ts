import { lstatSync } from "node:fs";
import { join } from "node:path";
import { storedFileProblem } from "../../backup/problems.js";
import { ifReadable } from "../../core/files.js";
import { errnoOf, isMissing } from "../../core/system-errors.js";
import { childPath, examineFile, type FileFacts } from "../backup-tree.js";
import { Checksums, listFault, type Recorded } from "../checksums.js";
import type { PhoneLayout } from "../layout.js";
import { keptBackup, readRecords } from "../records.js";
import { type Fault, MAX_NOTED, readNote, writeNote } from "./notes.js";

/** Every snapshot that has a record, newest first. */
export function recordedSnapshots(layout: PhoneLayout): Recorded[] {
  const { published, kept } = readRecords(layout);
  const older = kept.map((record) => ({ record, path: keptBackup(layout, record.id) }));
  return published ? [{ record: published, path: layout.published }, ...older] : older;
}

/** The same for two names of one file, and nothing for a file that is not there. */
export function identityOf(path: string): string | undefined {
  const stats = ifReadable(() => lstatSync(path, { bigint: true }));
  return stats && (stats.nlink > 1 ? `${stats.dev} ${stats.ino}` : path);
}

/** What is wrong with one file of a backup. Unless it is `read`, only its size is looked at. */
export function faultOf(
  root: string,
  path: string,
  { size, sha256 }: FileFacts,
  read: boolean,
): Fault | undefined {
  const fault = (
    ...problem: [kind: "missing" | "unreadable" | "checksum-mismatch", errno?: string | undefined]
  ): Fault => ({
    path,
    message: storedFileProblem(path, ...problem).message,
    evidence: "checksum",
  });
  try {
    const stats = lstatSync(`${root}/${path}`);
    if (!stats.isFile()) return fault("missing");
    const matches = stats.size === size && (!read || examineFile(`${root}/${path}`).sha256 === sha256);
    return matches ? undefined : fault("checksum-mismatch");
  } catch (error) {
    if (errnoOf(error) === undefined) throw error;
    return isMissing(error) ? fault("missing") : fault("unreadable", errnoOf(error));
  }
}

/** A snapshot's checksums, or nothing if they are damaged, which is then remembered. */
export function soundChecksums(layout: PhoneLayout, snapshot: Recorded): Checksums | undefined {
  const message = listFault(layout, snapshot.record);
  if (message === undefined) return new Checksums(layout, snapshot);
  remember(layout, snapshot, [{ path: null, message, evidence: "records" }]);
  return undefined;
}

/** Looks at the size of every file, reads those that `isRead` picks, and remembers what is wrong. */
export function inspect(
  layout: PhoneLayout,
  snapshot: Recorded,
  checksums: Checksums,
  isRead: (folder: string, name: string) => boolean,
): Fault[] {
  const faults: Fault[] = [];
  for (const folder of checksums.folders) {
    for (const [name, facts] of checksums.folder(folder)) {
      const fault = faultOf(snapshot.path, childPath(folder, name), facts, isRead(folder, name));
      if (fault) faults.push(fault);
    }
  }
  remember(layout, snapshot, faults);
  return faults;
}

/** Adds to a snapshot's note, and to the notes of those that share the damaged files. */
export function remember(layout: PhoneLayout, snapshot: Recorded, faults: readonly Fault[]): void {
  if (faults.length === 0) return;
  for (const other of recordedSnapshots(layout)) {
    const isShared = ({ path }: Fault): boolean => {
      const identity = path === null ? undefined : identityOf(join(snapshot.path, path));
      return identity !== undefined && identity === identityOf(join(other.path, path ?? ""));
    };
    const isOwn = other.record.id === snapshot.record.id;
    const added = isOwn ? faults : faults.slice(0, MAX_NOTED).filter(isShared);
    if (added.length === 0) continue;
    const note = readNote(layout, other.record.id);
    const more = Math.max(note.more, Number(!isOwn && faults.length > MAX_NOTED));
    writeNote(layout, other.record.id, { faults: [...added, ...note.faults], more });
  }
}
