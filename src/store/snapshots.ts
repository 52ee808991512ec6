import { join } from "node:path";
import { isBackupFolder } from "../backup/folder.js";
import { whyUnfinished } from "../backup/summary.js";
import { isPlausibleUdid } from "../core/device-id.js";
import { IbackupError } from "../core/errors.js";
import { isPresent, namesIn } from "../core/files.js";
import { fingerprintOf, measureTree } from "./backup-tree.js";
import { checkFormat } from "./format.js";
import { type PhoneLayout, PRIVATE_NAME, phoneLayout } from "./layout.js";
import { keptBackup, newRecord, readRecords, type SnapshotOrigin, type SnapshotRecord } from "./records.js";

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
}

/** The phones that have, or began, a backup in a store. */
export function phonesIn(store: string): PhoneLayout[] {
  checkFormat(store);
  // Finder and phones name their archived copies `<udid>-<date>-<time>`; those are no further phones.
  const adoptable = namesIn(store).filter(
    (name) => !/-\d{8}-\d{6}$/.test(name) && isBackupFolder(join(store, name)),
  );
  const udids = new Set([...namesIn(join(store, PRIVATE_NAME)), ...adoptable].filter(isPlausibleUdid));
  return [...udids].sort().map((udid) => phoneLayout(store, udid));
}

/** A phone's snapshots, newest first. Reads only, so it may run beside a pull. */
export function listSnapshots(layout: PhoneLayout): Snapshot[] {
  checkFormat(layout.store);
  const records = readRecords(layout);
  const older = records.kept.map((record) => toSnapshot(layout, record, keptBackup(layout, record.id)));
  const { published: folder } = layout;
  if (!isPresent(folder)) return older;
  if (records.published?.fingerprint.status === fingerprintOf(folder).status) {
    return [toSnapshot(layout, records.published, folder), ...older];
  }
  if (!isBackupFolder(folder)) return older;
  const { files, size } = measureTree(folder);
  const foreign = { ...newRecord(folder, "other-tool", records), files, size, addedBytes: size };
  return [
    { ...toSnapshot(layout, foreign, folder), finished: whyUnfinished(folder) === undefined },
    ...older,
  ];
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
    pinned: record.pinReason !== null,
    pinReason: record.pinReason,
  };
}
