import { existsSync } from "node:fs";
import { join } from "node:path";
import { readBackupSummary } from "../backup/summary.js";
import { type FileFacts, fingerprintOf, isUntouched } from "./backup-tree.js";
import { type FileChecksum, readChecksumFile } from "./checksum-file.js";
import type { PhoneLayout } from "./layout.js";
import { checksumFileIn, readRecords, recordFolder, type SnapshotRecord } from "./records.js";
import type { Snapshot } from "./snapshots.js";

/** The SHA-256 that each file of a snapshot must have, or `undefined` if the store has none for it. */
export function recordedChecksums(
  layout: PhoneLayout,
  snapshot: Snapshot,
): Iterable<FileChecksum> | undefined {
  const { kept, published } = readRecords(layout);
  const record = snapshot.path === layout.published ? published : kept.find(({ id }) => id === snapshot.id);
  const file = record && checksumFileIn(recordFolder(layout, record.id));
  if (!file || !existsSync(file)) return undefined;
  const stillHolds = checksumJudge(snapshot.path, record);
  return {
    *[Symbol.iterator]() {
      for (const checksum of readChecksumFile(file)) if (stillHolds(checksum.path, checksum)) yield checksum;
    },
  };
}

/**
 * Tells whether a recorded checksum still applies to a file of `folder`. It does unless another
 * tool has had reason to rewrite that file and did: decay leaves a file's size and time alone.
 */
export function checksumJudge(
  folder: string,
  record: SnapshotRecord,
): (path: string, facts: FileFacts) => boolean {
  const untouched = (path: string, facts: FileFacts): boolean => isUntouched(join(folder, path), facts);
  if (fingerprintOf(folder).status !== record.fingerprint.status) return untouched;
  // Short of a backup, tools rewrite Info.plist when they start, and Manifest.plist for a new password.
  const rewritable = readBackupSummary(folder).encrypted ? ["Info.plist", "Manifest.plist"] : ["Info.plist"];
  return (path, facts) =>
    !rewritable.includes(path) || !existsSync(join(folder, path)) || untouched(path, facts);
}
