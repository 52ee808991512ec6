import { join } from "node:path";
import { isBackupFolder } from "../backup/folder.js";
import { isMessagesOnly, plistIfReadable, readBackupSummary, whyUnfinished } from "../backup/summary.js";
import { isPlausibleUdid, sameUdid } from "../core/device-id.js";
import { IbackupError } from "../core/errors.js";
import { isPresent, namesIn } from "../core/files.js";
import { measureTree, sha256Of } from "./backup-tree.js";
import { listFault } from "./checksums.js";
import { checkFormat } from "./format.js";
import { describeNote, readNote } from "./health/notes.js";
import { isPublishing, type PhoneLayout, PRIVATE_NAME, phoneLayout } from "./layout.js";
import type { SnapshotOrigin, SnapshotRecord } from "./record-file.js";
import { allOf, keptBackup, newRecord, readRecords, wasOverwritten } from "./records.js";

/** One backup that a store keeps of a phone. */
export interface Snapshot {
  id: string;
  udid: string;
  date: Date;
  /** A plain Apple-format backup folder. */
  path: string;
  origin: SnapshotOrigin;
  deviceName: string | null;
  productType: string | null;
  iosVersion: string | null;
  encrypted: boolean;
  /** False only for the newest, when another tool left it broken. */
  finished: boolean;
  files: number;
  size: number;
  /** What it did not share with the snapshot before it when it was made. */
  addedBytes: number;
  pinned: boolean;
  pinReason: string | null;
  /** What is known to be wrong with it. Null is no proof: only `verify` reads every file. */
  damage: string | null;
}

/** The phones that have, or began, a backup in a store. */
export function phonesIn(store: string): PhoneLayout[] {
  checkFormat(store);
  const begun = namesIn(join(store, PRIVATE_NAME));
  const isPhone = (name: string): boolean => {
    const folder = join(store, name);
    const looksLikeUdid = /^([0-9a-f]{8}-?[0-9a-f]{16}|[0-9a-f]{40})$/i.test(name);
    if (begun.includes(name) && (looksLikeUdid || !isPresent(folder))) return true;
    if (!isBackupFolder(folder)) return false;
    // Under any other name it is a copy, such as those that Finder archives.
    const { udid } = readBackupSummary(folder, plistIfReadable);
    return udid === null ? looksLikeUdid : sameUdid(udid, name);
  };
  const names = [...new Set([...begun, ...namesIn(store)])].filter(
    (name) => isPlausibleUdid(name) && isPhone(name),
  );
  return names.sort().map((udid) => phoneLayout(store, udid));
}

/** A phone's snapshots, newest first. Reads only, so it may run beside a pull. */
export function listSnapshots(layout: PhoneLayout): Snapshot[] {
  checkFormat(layout.store);
  const records = readRecords(layout);
  const older = records.kept.map((record) => toSnapshot(layout, record, keptBackup(layout, record.id)));
  const { published: folder } = layout;
  if (records.published && !wasOverwritten(layout, records.published))
    return [toSnapshot(layout, records.published, folder), ...older];
  if (!isPresent(folder) || !isBackupFolder(folder) || (!layout.only && isMessagesOnly(folder))) return older;
  const { files, size } = measureTree(folder);
  const foreign = { ...newRecord(folder, "other-tool", allOf(records)), files, size, addedBytes: size };
  const finished = whyUnfinished(folder, plistIfReadable) === undefined;
  // It still has whatever damaged files the other tool left alone.
  const damage = (records.published && describeNote(readNote(layout, records.published.id))) ?? null;
  return [{ ...toSnapshot(layout, foreign, folder), finished, damage }, ...older];
}

/** Snapshots of which only the record is left, each as a sentence. */
export function lostSnapshots(layout: PhoneLayout): string[] {
  const { stray } = readRecords(layout);
  // Read twice, since a pull that ends meanwhile leaves no sign of having been under way.
  const lost = stray.length > 0 && !isPublishing(layout) ? readRecords(layout).stray : [];
  return lost
    .filter(({ id }) => stray.some((record) => record.id === id))
    .map(({ id }) => `The backup folder of snapshot ${id} is gone, though it was not pruned.`);
}

/** The damage that is known without reading a backup, each as a few sentences. */
export function knownDamage(layout: PhoneLayout, snapshots = listSnapshots(layout)): string[] {
  const damaged = snapshots.flatMap(({ id, damage }) =>
    damage === null ? [] : `Snapshot ${id} is damaged. ${damage}`,
  );
  return [...damaged, ...lostSnapshots(layout)];
}

export function findSnapshot(snapshots: readonly Snapshot[], id: string): Snapshot {
  const wanted = id.trim().toLowerCase();
  const found = wanted === "latest" ? snapshots[0] : snapshots.find((snapshot) => snapshot.id === wanted);
  if (found) return found;
  throw new IbackupError("NOT_FOUND", `There is no snapshot "${id}".`, {
    hint: "`ibackup snapshots` lists them.",
  });
}

export function toSnapshot(layout: PhoneLayout, record: SnapshotRecord, path: string): Snapshot {
  const { id, date, origin, deviceName, productType, iosVersion, encrypted, files, size, addedBytes } =
    record;
  const pinReason = record.pinReason ?? (record.fault ? "its record is damaged" : null);
  return {
    id,
    udid: layout.udid,
    date,
    path,
    origin,
    deviceName,
    productType,
    iosVersion,
    encrypted,
    finished: true,
    files,
    size,
    addedBytes,
    pinned: pinReason !== null,
    pinReason,
    damage: damageOf(layout, record, path) ?? null,
  };
}

function damageOf(layout: PhoneLayout, record: SnapshotRecord, path: string): string | undefined {
  const damage = describeNote(readNote(layout, record.id)) ?? record.fault ?? listFault(layout, record, true);
  if (damage !== undefined || sha256Of(join(path, "Status.plist")) === record.fingerprint.status)
    return damage;
  return "Its Status.plist is missing or damaged.";
}
