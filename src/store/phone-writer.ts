import { lstatSync, rmdirSync, statSync } from "node:fs";
import { isBackupFolder } from "../backup/folder.js";
import { plistIfReadable, readBackupSummary, whyUnfinished } from "../backup/summary.js";
import { sameUdid } from "../core/device-id.js";
import { IbackupError } from "../core/errors.js";
import { ifPresent, ifReadable, isPresent, makePrivateFolder, namesIn } from "../core/files.js";
import { isPrivacyRefusal, toIbackupError } from "../core/system-errors.js";
import { adopt, adoptPlists, sealOldRecords } from "./adopt.js";
import { type AutoPins, pinEarlier } from "./auto-pin.js";
import { Checksums, listFault } from "./checksums.js";
import { checkDiskPresent, rememberDisk } from "./disk/mounts.js";
import { checkFormat, writeFormat } from "./format.js";
import { setAside, sweepRecords } from "./housekeeping.js";
import { type PhoneLayout, PRIVATE_NAME } from "./layout.js";
import { claimPhone } from "./lock.js";
import { recover } from "./publishing/commit.js";
import { type SnapshotRecord, writeRecord } from "./record-file.js";
import { readRecords, recordFolder, wasOverwritten } from "./records.js";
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
  static async open(layout: PhoneLayout, { newStore = false } = {}): Promise<PhoneWriter> {
    prepareStore(layout, newStore);
    const writer = new PhoneWriter(layout, await claimPhone(layout));
    try {
      checkPublishedIsOurs(layout);
      await recover(layout);
      // A full disk must not keep anyone from pruning.
      ifReadable(() => sealOldRecords(layout));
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

  /** Moves `DIR/<udid>` away if another tool left something there that is not a finished backup of this phone. */
  setAsideIfBroken(): BrokenBackup | undefined {
    const { published } = this.layout;
    if (isPresent(published) && namesIn(published).length === 0) rmdirSync(published);
    if (!this.needsAdopting()) return undefined;
    const reason = this.#whyNotAdoptable();
    if (reason === undefined) return undefined;
    const movedTo = setAside(this.layout, published);
    sweepRecords(this.layout);
    return { reason, movedTo };
  }

  #whyNotAdoptable(): string | undefined {
    const { layout } = this;
    const owner = readBackupSummary(layout.published, plistIfReadable).udid ?? layout.udid;
    const broken = sameUdid(owner, layout.udid)
      ? whyUnfinished(layout.published)
      : `it is of another phone, ${owner}`;
    const { published: record } = readRecords(layout);
    if (broken !== undefined || !record) return broken;
    // Adopting would give new checksums to whatever has decayed.
    if (listFault(layout, record)) return "it has changed, and the checksums that it had are damaged";
    const { isUndecided } = new Checksums(layout, { record, path: layout.published });
    return isUndecided
      ? "another tool's changes cannot be told from damage, since its files have lost their times"
      : undefined;
  }

  /** Whether `publishedRecord` will have to read another tool's files. */
  needsAdopting(): boolean {
    const { published } = readRecords(this.layout);
    return published ? wasOverwritten(this.layout, published) : isPresent(this.layout.published);
  }

  publishedRecord(): SnapshotRecord | undefined {
    if (this.needsAdopting()) return adopt(this.layout);
    const { published } = readRecords(this.layout);
    return published && adoptPlists(this.layout, published);
  }

  /** Another tool may have backed up a wiped phone over our newest snapshot. */
  pinBeforeOtherTool(): AutoPins {
    const [newest] = this.needsAdopting() ? listSnapshots(this.layout) : [];
    if (newest?.path !== this.layout.published || !newest.finished) return {};
    const { kept, published } = readRecords(this.layout);
    const overwritten = published?.pinReason ? published.id : undefined;
    return { ...pinEarlier(this.layout, kept, { ...newest, sequence: 0 }), overwritten };
  }

  /** A reason pins the snapshot, and null unpins it. */
  setPin(id: string, pinReason: string | null): Snapshot {
    const snapshot = findSnapshot(listSnapshots(this.layout), id);
    const isPublished = snapshot.path === this.layout.published;
    const record = isPublished
      ? !(this.needsAdopting() && this.#whyNotAdoptable()) && this.publishedRecord()
      : readRecords(this.layout).kept.find((kept) => kept.id === snapshot.id);
    if (!record) {
      throw new IbackupError(
        "BACKUP_DAMAGED",
        `Snapshot ${snapshot.id} is another tool's, and unfinished or damaged.`,
        {
          hint: "The next pull sets it aside, where nothing prunes it.",
        },
      );
    }
    makePrivateFolder(recordFolder(this.layout, record.id));
    writeRecord(recordFolder(this.layout, record.id), { ...record, pinReason });
    return { ...snapshot, pinned: pinReason !== null, pinReason };
  }

  close(): void {
    this.#unlock();
  }
}

export function prepareStore(layout: PhoneLayout, newStore: boolean): void {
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
        hint: isPrivacyRefusal(cause)
          ? error.hint
          : `Choose another folder with --dir, or make sure that you may create ${PRIVATE_NAME} in this one.`,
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

export async function withWriter<Result>(
  layout: PhoneLayout,
  work: (writer: PhoneWriter) => Result,
): Promise<Result> {
  const writer = await PhoneWriter.open(layout);
  try {
    return work(writer);
  } finally {
    writer.close();
  }
}
