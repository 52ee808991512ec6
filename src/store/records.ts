import { hash } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { parseKeybag } from "../backup/keys/keybag.js";
import { type BackupTop, plistIfReadable, readBackupSummary } from "../backup/summary.js";
import { hasCode } from "../core/errors.js";
import { ifReadable, isPresent, namesIn } from "../core/files.js";
import { readJsonObject, writeJson } from "../core/json-file.js";
import { asBuffer, asString } from "../plist/values.js";
import { fingerprintOf, measureTree, sha256Of } from "./backup-tree.js";
import { readChecksumFile } from "./checksum-file.js";
import type { PhoneLayout } from "./layout.js";
import { idOf, readRecord, type SnapshotOrigin, type SnapshotRecord } from "./record-file.js";

export const SNAPSHOT_ID = /^\d{8}-\d{6}(-\d+)?$/;
const RUNNING_STATES = ["uploading", "moving", "removing"];

export const recordFolder = (layout: PhoneLayout, id: string): string => join(layout.snapshots, id);
export const keptBackup = (layout: PhoneLayout, id: string): string =>
  join(layout.snapshots, id, layout.udid);
export const checksumFileIn = (folder: string): string => join(folder, "checksums.txt");

export interface Records {
  /** Those whose backup lies in their own folder, newest first. */
  kept: SnapshotRecord[];
  /** The record last made for `DIR/<udid>`, which another tool may have changed since. */
  published: SnapshotRecord | undefined;
  /** Those without a backup: in the midst of publishing, or after someone removed it. */
  stray: SnapshotRecord[];
}

/** A folder that cannot be read gives a record with a fault, and hides none of the others. */
export function readRecords(layout: PhoneLayout): Records {
  const kept: SnapshotRecord[] = [];
  const bare: SnapshotRecord[] = [];
  const unrecorded: string[] = [];
  for (const id of namesIn(layout.snapshots).filter((name) => SNAPSHOT_ID.test(name))) {
    const record = readRecord(recordFolder(layout, id));
    const backup = keptBackup(layout, id);
    if (ifReadable(() => isPresent(backup)) !== false) kept.push(record ?? salvageRecord(backup, id, 0));
    else if (record) bare.push(record);
    else unrecorded.push(id);
  }
  kept.sort(newestFirst);
  bare.sort(newestFirst);
  const published = isPresent(layout.published)
    ? recordOfPublished(layout, bare, unrecorded, kept)
    : undefined;
  return { kept, published, stray: bare.filter((record) => record !== published) };
}

/** Newest first. */
export const allOf = ({ published, kept }: Records): SnapshotRecord[] =>
  published ? [published, ...kept] : kept;

function recordOfPublished(
  layout: PhoneLayout,
  bare: SnapshotRecord[],
  unrecorded: string[],
  kept: SnapshotRecord[],
): SnapshotRecord | undefined {
  if (bare.length === 1 && unrecorded.length === 0) return bare[0];
  const { status, plists } = fingerprintOf(layout.published);
  const matching =
    bare.find(({ fingerprint }) => fingerprint.plists === plists) ??
    bare.find(({ fingerprint }) => fingerprint.status === status);
  if (matching) return matching;
  // A backup of ours that has lost its record must not pass for another tool's, and be given new checksums.
  const newest = ifReadable(() => readJsonObject(layout.newest));
  const named =
    newest?.status === status && SNAPSHOT_ID.test(String(newest.id)) ? String(newest.id) : undefined;
  const lostId = unrecorded.find((id) => listedSha256(layout, id, "Status.plist") === status) ?? named;
  if (lostId === undefined) return bare[0];
  const id = unusedId(lostId, new Set(kept.map((record) => record.id)));
  return salvageRecord(layout.published, id, (kept[0]?.sequence ?? 0) + 1);
}

/** Notes which backup is in `DIR/<udid>`, outside the folder of its record. */
export function noteNewest(layout: PhoneLayout, { id, fingerprint }: SnapshotRecord): void {
  if (ifReadable(() => readJsonObject(layout.newest))?.id !== id)
    ifReadable(() => writeJson(layout.newest, { id, status: fingerprint.status }));
}

/** Whether another tool has run a backup in `DIR/<udid>`. A Status.plist that alone has changed has decayed. */
export function wasOverwritten(layout: PhoneLayout, { id, fingerprint }: SnapshotRecord): boolean {
  const { published } = layout;
  if (fingerprintOf(published).status === fingerprint.status) return false;
  const state = asString(plistIfReadable(published, "Status.plist")?.SnapshotState);
  if (RUNNING_STATES.includes(state ?? "") || existsSync(layout.publishIntent)) return true;
  const manifest = sha256Of(join(published, "Manifest.plist"));
  return state === "finished" && manifest !== listedSha256(layout, id, "Manifest.plist");
}

/** Of a file at the top, with which the list begins. */
export function listedSha256(layout: PhoneLayout, id: string, name: string): string | undefined {
  return ifReadable(() => {
    for (const { path, sha256 } of readChecksumFile(checksumFileIn(recordFolder(layout, id))))
      if (path === name || path.includes("/")) return path === name ? sha256 : undefined;
    return undefined;
  });
}

/** A record for the backup in `folder`, which is to follow all of `existing`. Its size is yet to be counted. */
export function newRecord(
  folder: BackupTop,
  origin: SnapshotOrigin,
  existing: readonly SnapshotRecord[],
  date?: Date,
): SnapshotRecord {
  const summary = readBackupSummary(folder, plistIfReadable);
  const takenAt = date ?? summary.date ?? new Date(0);
  return {
    id: unusedId(idOf(takenAt), new Set(existing.map(({ id }) => id))),
    sequence: existing.reduce((max, { sequence }) => Math.max(max, sequence), 0) + 1,
    date: takenAt,
    origin,
    deviceName: summary.deviceName,
    productType: summary.productType,
    iosVersion: summary.iosVersion,
    encrypted: summary.encrypted,
    files: 0,
    size: 0,
    addedBytes: 0,
    pinReason: null,
    fingerprint: fingerprintOf(folder),
    classKeys: summary.encrypted ? classKeysOf(folder) : undefined,
    retention: existing.find(({ retention }) => retention)?.retention,
  };
}

export function classKeysOf(folder: BackupTop): string[] | undefined {
  try {
    const bytes = asBuffer(plistIfReadable(folder, "Manifest.plist")?.BackupKeyBag);
    return (
      bytes &&
      [...parseKeybag(bytes).wrappedClassKeys.values()].map((key) => hash("sha256", key).slice(0, 12))
    );
  } catch (error) {
    if (hasCode(error, "BACKUP_DAMAGED")) return undefined;
    throw error;
  }
}

/** `stem`, or that with the next free number. */
export function unusedId(stem: string, taken: ReadonlySet<string>): string {
  const time = stem.slice(0, 15);
  const suffixes = [...taken].filter((id) => id.startsWith(time)).map((id) => Number(id.slice(16) || 1));
  return stem !== time && !taken.has(stem)
    ? stem
    : suffixes.length === 0
      ? time
      : `${time}-${Math.max(...suffixes) + 1}`;
}

function newestFirst(a: SnapshotRecord, b: SnapshotRecord): number {
  return b.sequence - a.sequence || b.date.getTime() - a.date.getTime();
}

export const LOST_RECORD = "its record was lost";

/** A backup stays usable without its record. It counts as pinned, since the record may have said so. */
function salvageRecord(folder: string, id: string, sequence: number): SnapshotRecord {
  const dated = new Date(id.replace(/^(....)(..)(..)-(..)(..)(..).*/, "$1-$2-$3T$4:$5:$6Z"));
  return {
    ...newRecord(folder, "pull", [], Number.isNaN(dated.getTime()) ? undefined : dated),
    ...ifReadable(() => measureTree(folder)),
    id,
    sequence,
    classKeys: undefined,
    pinReason: LOST_RECORD,
    fault: "Its snapshot.json is missing or damaged, or cannot be read.",
  };
}
