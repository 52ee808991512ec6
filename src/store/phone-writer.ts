import { lstatSync, rmdirSync, statSync } from "node:fs";
import { isBackupFolder } from "../backup/folder.js";
import { whyUnfinished } from "../backup/summary.js";
import { IbackupError } from "../core/errors.js";
import { ifPresent, isPresent, makePrivateFolder, namesIn } from "../core/files.js";
import { toIbackupError } from "../core/system-errors.js";
import { adopt, currentRecord } from "./adopt.js";
import { checkDiskPresent, rememberDisk } from "./disk/mounts.js";
import { checkFormat, writeFormat } from "./format.js";
import { deleteSnapshot, setAside, sweepRecords } from "./housekeeping.js";
import { type PhoneLayout, PRIVATE_NAME } from "./layout.js";
import { lockPhone } from "./lock.js";
import { recover } from "./publishing/commit.js";
import { readRecords, recordFolder, type SnapshotRecord, writeRecord } from "./records.js";
import { applyRetention, type RetentionPolicy, type Verdict } from "./retention.js";
import { pinIfShrunk, type Shrinkage } from "./shrinkage.js";
import { findSnapshot, listSnapshots, type Snapshot } from "./snapshots.js";

export interface BrokenBackup {
  reason: string;
  movedTo: string;
}

/** The one writer of a phone's part of a store. Its calls block, so jobs run it in a worker thread. */
export class PhoneWriter {
  readonly layout: PhoneLayout;
  readonly #unlock: () => void;

  /** Creates the store if need be, takes the lock, and finishes what a crash left. */
  static async open(
    layout: PhoneLayout,
    options: { newStore?: boolean | undefined } = {},
  ): Promise<PhoneWriter> {
    prepareStore(layout, options.newStore === true);
    const writer = new PhoneWriter(layout, lockPhone(layout));
    try {
      checkPublishedIsOurs(layout);
      await recover(layout);
      return writer;
    } catch (error) {
      writer.close();
      throw error;
    }
  }

  private constructor(layout: PhoneLayout, unlock: () => void) {
    this.layout = layout;
    this.#unlock = unlock;
  }

  /** Moves `DIR/<udid>` away if it is not a finished backup. */
  setAsideIfBroken(): BrokenBackup | undefined {
    const { published } = this.layout;
    if (isPresent(published) && namesIn(published).length === 0) rmdirSync(published);
    const reason = isPresent(published) ? whyUnfinished(published) : undefined;
    const broken = reason === undefined ? undefined : { reason, movedTo: setAside(this.layout, published) };
    sweepRecords(this.layout);
    return broken;
  }

  /** Whether `publishedRecord` will have to read another tool's files. */
  needsAdopting(): boolean {
    return isPresent(this.layout.published) && !currentRecord(this.layout);
  }

  publishedRecord(): SnapshotRecord | undefined {
    return isPresent(this.layout.published) ? (currentRecord(this.layout) ?? adopt(this.layout)) : undefined;
  }

  /** Another tool may have backed up a wiped phone over our newest snapshot. */
  pinIfOtherToolShrank(): Shrinkage | undefined {
    const [newest] = listSnapshots(this.layout);
    const { published, kept } = readRecords(this.layout);
    const foreign = newest?.path === this.layout.published && newest.finished && newest.id !== published?.id;
    return foreign ? pinIfShrunk(this.layout, kept[0], newest) : undefined;
  }

  prune(policy: RetentionPolicy): Verdict<Snapshot>[] {
    this.pinIfOtherToolShrank();
    const verdicts = applyRetention(listSnapshots(this.layout), policy);
    for (const { id, keep } of verdicts.toReversed()) if (!keep) deleteSnapshot(this.layout, id);
    return verdicts;
  }

  /** A reason pins the snapshot, and null unpins it. */
  setPin(id: string, pinReason: string | null): Snapshot {
    const snapshot = findSnapshot(listSnapshots(this.layout), id);
    const isPublished = snapshot.path === this.layout.published;
    const record = isPublished
      ? snapshot.finished && this.publishedRecord()
      : readRecords(this.layout).kept.find((kept) => kept.id === snapshot.id);
    if (!record) {
      throw new IbackupError("BACKUP_DAMAGED", `Snapshot ${snapshot.id} is not a finished backup.`, {
        hint: "The next pull sets it aside, where nothing prunes it.",
      });
    }
    writeRecord(recordFolder(this.layout, record.id), { ...record, pinReason });
    return { ...snapshot, pinned: pinReason !== null, pinReason };
  }

  close(): void {
    this.#unlock();
  }
}

function prepareStore(layout: PhoneLayout, newStore: boolean): void {
  const { store } = layout;
  const exists = checkFormat(store);
  if (!exists && isBackupFolder(store)) {
    throw new IbackupError("INVALID_ARGUMENT", `${store} is itself a backup, so it cannot be a store.`, {
      hint: "Name the folder above it, which holds a folder for each phone.",
    });
  }
  if (!exists && !newStore) checkDiskPresent(store);
  try {
    makePrivateFolder(layout.snapshots);
    if (!exists) writeFormat(store);
  } catch (cause) {
    const error = toIbackupError(cause, store);
    if (error.code === "DISK_FULL") throw error;
    throw new IbackupError(
      "ACCESS_DENIED",
      `The store ${store} cannot be written (${error.details.errno}).`,
      {
        hint: `Choose another folder with --dir, or make sure that you may create ${PRIVATE_NAME} in this one.`,
        details: error.details,
        cause,
      },
    );
  }
  rememberDisk(store);
}

/** Publishing renames folders, which works only for a real folder on the store's own disk. */
function checkPublishedIsOurs({ published, state }: PhoneLayout): void {
  const stats = ifPresent(() => lstatSync(published));
  if (!stats || (stats.isDirectory() && stats.dev === statSync(state).dev)) return;
  throw new IbackupError(
    "UNSUPPORTED",
    `${published} is a link, a file or a disk of its own, not a plain folder.`,
    {
      hint: "Point --dir at the folder that really holds the backup folder.",
    },
  );
}
