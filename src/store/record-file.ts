// A snapshot's record lies in two files, and each ends in a checksum of itself. So damage to one shows,
// and the other still says whether the snapshot is pinned and what its checksums.txt must be.
import { hash } from "node:crypto";
import { basename, join } from "node:path";
import { ifReadable } from "../core/files.js";
import { readJsonObject, writeJson } from "../core/json-file.js";
import { asString } from "../plist/values.js";
import type { FileFacts, Fingerprint } from "./backup-tree.js";
import type { RetentionPolicy } from "./retention.js";

const ORIGINS = ["pull", "other-tool", "password-change"] as const;
export type SnapshotOrigin = (typeof ORIGINS)[number];

export const RECORD_FILES = ["snapshot.json.copy", "snapshot.json"] as const;
/** The first release wrote one file with this many fields, and no checksum. */
const UNSEALED_FIELDS = 13;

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
  /** Of checksums.txt. Without it, the list is held against `files` and `size`. */
  checksums?: { sha256: string; size: number } | undefined;
  /** Hashes of the keybag's wrapped keys. A new password changes them all, and decay does not. */
  classKeys?: string[] | undefined;
  /** The plists that another tool has rewritten since the list was made. */
  rewritten?: Record<string, FileFacts> | undefined;
  /** For a list that does not mark inherited files: they are those up to this time. */
  inheritedUpToMs?: number | undefined;
  /** The owner's policy, handed on from each snapshot to the next. */
  retention?: RetentionPolicy | undefined;
  /** The largest recent backup, which may have been pruned. `since` is the first sequence number that counts. */
  peak?: { files: number; size: number; atMs: number; since: number } | undefined;
  /** For a messages-only copy: the dates, in ms, of the backups that it is newer than, whatever the clock said. */
  follows?: number[] | undefined;
  /** What is wrong with the record's own files. It is never written. */
  fault?: string | undefined;
}

const sealOf = (fields: object): string => hash("sha256", JSON.stringify(fields));

/** The time in UTC, as `20260301-180500`. */
export function idOf(date: Date): string {
  const digits = date.toISOString().replace(/\D/g, "");
  return `${digits.slice(0, 8)}-${digits.slice(8, 14)}`;
}

export function writeRecord(folder: string, { fault: _, ...record }: SnapshotRecord): void {
  for (const name of RECORD_FILES) writeJson(join(folder, name), { ...record, seal: sealOf(record) });
}

/** Nothing if neither file is sound. */
export function readRecord(folder: string): SnapshotRecord | undefined {
  const [copy, main] = RECORD_FILES.map((name) => ifReadable(() => readJsonObject(join(folder, name))));
  const [fromCopy, fromMain] = [copy, main].map((fields) => parseRecord(basename(folder), fields));
  if (fromMain && (fromCopy || main?.seal === undefined)) return fromMain;
  const record = fromMain ?? fromCopy;
  if (!record) return undefined;
  // The first release pins in the main file alone, which breaks its seal.
  const pinReason = record.pinReason ?? asString(main?.pinReason) ?? null;
  return { ...record, pinReason, fault: `Its ${RECORD_FILES[fromMain ? 0 : 1]} is missing or damaged.` };
}

function parseRecord(
  id: string,
  { seal, ...fields }: Record<string, unknown> = {},
): SnapshotRecord | undefined {
  const record = { ...fields, id, date: new Date(String(fields.date)) } as SnapshotRecord;
  const { sequence, date, files, size, addedBytes, fingerprint } = record;
  const texts = [record.deviceName, record.productType, record.iosVersion, record.pinReason];
  const valid =
    [sequence, date.getTime(), files, size, addedBytes].every(Number.isFinite) &&
    texts.every((text) => text === null || typeof text === "string") &&
    [fingerprint?.status, fingerprint?.plists].every((digest) => typeof digest === "string") &&
    typeof record.encrypted === "boolean" &&
    ORIGINS.includes(record.origin);
  if (!valid) return undefined;
  const isSound =
    seal === undefined
      ? Object.keys(fields).length === UNSEALED_FIELDS && fields.id === id && id.startsWith(idOf(date))
      : seal === sealOf(fields);
  return isSound ? record : undefined;
}
