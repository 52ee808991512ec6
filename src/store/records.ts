import { join } from "node:path";
import { type BackupTop, readBackupSummary } from "../backup/summary.js";
import { isPresent, namesIn } from "../core/files.js";
import { readJsonObject, writeJson } from "../core/json-file.js";
import { type Fingerprint, fingerprintOf, measureTree } from "./backup-tree.js";
import type { PhoneLayout } from "./layout.js";

const ORIGINS = ["pull", "other-tool", "password-change"] as const;
export type SnapshotOrigin = (typeof ORIGINS)[number];

export interface SnapshotRecord {
  id: string;
  /** Orders snapshots, since clocks can be set back. */
  sequence: number;
  date: Date;
  origin: SnapshotOrigin;
  deviceName: string | null;
  productType: string | null;
  iosVersion: string | null;
  encrypted: boolean;
  files: number;
  size: number;
  addedBytes: number;
  pinReason: string | null;
  fingerprint: Fingerprint;
}

export const SNAPSHOT_ID = /^\d{8}-\d{6}(-\d+)?$/;

export const recordFolder = (layout: PhoneLayout, id: string): string => join(layout.snapshots, id);
export const keptBackup = (layout: PhoneLayout, id: string): string =>
  join(layout.snapshots, id, layout.udid);
export const checksumFileIn = (folder: string): string => join(folder, "checksums.txt");

export function writeRecord(folder: string, record: SnapshotRecord): void {
  writeJson(join(folder, "snapshot.json"), record);
}

export interface Records {
  /** Those whose backup lies in their own folder, newest first. */
  kept: SnapshotRecord[];
  /** The record last made for `DIR/<udid>`, which another tool may have changed since. */
  published: SnapshotRecord | undefined;
}

export function readRecords(layout: PhoneLayout): Records {
  const kept: SnapshotRecord[] = [];
  const bare: SnapshotRecord[] = [];
  for (const id of namesIn(layout.snapshots).filter((name) => SNAPSHOT_ID.test(name))) {
    const record = parseRecord(id, readJsonObject(join(recordFolder(layout, id), "snapshot.json")));
    if (isPresent(keptBackup(layout, id))) kept.push(record ?? salvageRecord(layout, id));
    else if (record) bare.push(record);
  }
  kept.sort(newestFirst);
  bare.sort(newestFirst);
  // Several are bare in the midst of publishing, or after someone removed a snapshot's backup by hand.
  const plists = bare.length > 1 ? fingerprintOf(layout.published).plists : undefined;
  const published = bare.find((record) => record.fingerprint.plists === plists) ?? bare[0];
  return { kept, published };
}

/** A record for the backup in `folder`, which is to follow all of `existing`. Its size is yet to be counted. */
export function newRecord(
  folder: BackupTop,
  origin: SnapshotOrigin,
  existing: Records,
  date?: Date,
): SnapshotRecord {
  const summary = readBackupSummary(folder);
  const others = existing.published ? [existing.published, ...existing.kept] : existing.kept;
  const takenAt = date ?? summary.date ?? new Date(0);
  return {
    id: unusedId(takenAt, new Set(others.map(({ id }) => id))),
    sequence: others.reduce((max, { sequence }) => Math.max(max, sequence), 0) + 1,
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
  };
}

/** The time in UTC, as `20260301-180500`. */
export function unusedId(date: Date, taken: ReadonlySet<string>): string {
  const digits = date.toISOString().replace(/\D/g, "");
  const stem = `${digits.slice(0, 8)}-${digits.slice(8, 14)}`;
  const suffixes = [...taken].filter((id) => id.startsWith(stem)).map((id) => Number(id.slice(16) || 1));
  return suffixes.length === 0 ? stem : `${stem}-${Math.max(...suffixes) + 1}`;
}

function newestFirst(a: SnapshotRecord, b: SnapshotRecord): number {
  return b.sequence - a.sequence || b.date.getTime() - a.date.getTime();
}

function parseRecord(id: string, fields: Record<string, unknown> = {}): SnapshotRecord | undefined {
  const record = { ...fields, id, date: new Date(String(fields.date)) } as SnapshotRecord;
  const { sequence, date, files, size, addedBytes, fingerprint } = record;
  const texts = [record.deviceName, record.productType, record.iosVersion, record.pinReason];
  const valid =
    [sequence, date.getTime(), files, size, addedBytes].every(Number.isFinite) &&
    texts.every((text) => text === null || typeof text === "string") &&
    [fingerprint?.status, fingerprint?.plists].every((hash) => typeof hash === "string") &&
    typeof record.encrypted === "boolean" &&
    ORIGINS.includes(record.origin);
  return valid ? record : undefined;
}

/** A backup stays usable without its record. It counts as pinned, since the record may have said so. */
function salvageRecord(layout: PhoneLayout, id: string): SnapshotRecord {
  const folder = keptBackup(layout, id);
  const record = newRecord(folder, "pull", { kept: [], published: undefined });
  return { ...record, ...measureTree(folder), id, sequence: 0, pinReason: "its snapshot.json is unreadable" };
}
