import { statSync } from "node:fs";
import { payloadPaths } from "../../backup/entry.js";
import { type PasswordSource, Unlocker } from "../../backup/keys/unlocker.js";
import { isCorruption } from "../../backup/sqlite-file.js";
import { readBackupSummary } from "../../backup/summary.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import type { Database } from "../../core/sqlite.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import { type IndexCounts, totalsOf } from "../../messages/index/counts.js";
import { readForgotten } from "../../messages/index/forgotten.js";
import { isIndexOf, readState, takenIn, writeState } from "../../messages/index/index-file.js";
import { OWNER } from "../../messages/index/stored-message.js";
import { addFromOlder, type SyncContext, syncWithNewest } from "../../messages/index/sync.js";
import { type WriteOptions, writeIndex } from "../../messages/index/write-index.js";
import { APPS, messagesFingerprint } from "../../messages/open/apps.js";
import { Opening } from "../../messages/open/sources.js";
import type { PhoneLayout } from "../../store/layout.js";
import { listSnapshots, type Snapshot } from "../../store/snapshots.js";

export interface UpdateOptions extends Omit<WriteOptions, "vacuum"> {
  password?: PasswordSource | undefined;
  /** Older snapshots to take in as well. */
  snapshotIds?: readonly string[] | undefined;
  /** Hears how many messages have been read so far. */
  onProgress?: ((messages: number) => void) | undefined;
}

export interface IndexUpdate extends IndexCounts {
  /** Older snapshots that could not be read, and why. */
  skippedSnapshots: { id: string; reason: string }[];
}

/** Brings a phone's index up to its newest backup, all or nothing. The caller has leave to store plaintext. */
export function updateIndex(layout: PhoneLayout, options: UpdateOptions): Promise<IndexUpdate> {
  const { snapshotIds = [] } = options;
  const update = async (index: Database): Promise<IndexUpdate> => {
    const intake = new Intake(layout, index, options);
    await intake.newest();
    if (readBackupSummary(layout.published).encrypted) writeState(index, "keeps-encrypted", "yes");
    const failures = snapshotIds.length > 0 ? await intake.older(({ id }) => snapshotIds.includes(id)) : [];
    const skippedSnapshots = [...failures].map(([id, error]) => ({ id, reason: error.message }));
    return { ...intake.counts, ...totalsOf(index), skippedSnapshots };
  };
  return writeIndex(layout, update, options);
}

/** Takes in those of these snapshots that can be read, even if the newest cannot. Gives why the others failed. */
export function takeIn(
  layout: PhoneLayout,
  snapshots: readonly Snapshot[],
  options: UpdateOptions,
): Promise<Failures> {
  const update = async (index: Database): Promise<Failures> => {
    const intake = new Intake(layout, index, options);
    const failures: Failures = new Map();
    const newest = snapshots.find(({ path }) => path === layout.published);
    if (newest) {
      index.exec("SAVEPOINT newest");
      await intake.newest().catch((error: unknown) => {
        failures.set(newest.id, failureOfBackup(error));
        index.exec("ROLLBACK TO newest");
      });
    }
    return new Map([
      ...failures,
      ...(await intake.older(({ id }) => snapshots.some((one) => one.id === id))),
    ]);
  };
  return writeIndex(layout, update, options);
}

/** By the snapshot's id. */
type Failures = Map<string, IbackupError>;

/** Reads backups into an index, within one transaction. */
class Intake {
  counts = { added: 0, changed: 0, gone: 0 };
  readonly #layout: PhoneLayout;
  readonly #index: Database;
  readonly #options: UpdateOptions;
  readonly #unlocker: Unlocker;
  /** The fingerprints of the backups that this update has read. */
  readonly #seen = new Set<string | undefined>();
  #read = 0;

  constructor(layout: PhoneLayout, index: Database, options: UpdateOptions) {
    this.#layout = layout;
    this.#index = index;
    this.#options = options;
    this.#unlocker = new Unlocker(options.password);
    const last = readState(index, "fingerprint");
    if (last !== undefined) writeState(index, `took ${last}`, takenIn(index, last));
  }

  async newest(): Promise<void> {
    const { published } = this.#layout;
    if (!isIndexOf(this.#index, messagesFingerprint(published))) {
      const date = readBackupSummary(published).date ?? new Date();
      this.counts = await this.#withBackup(published, (context, fingerprint) => {
        writeState(this.#index, "fingerprint", fingerprint);
        return syncWithNewest(context, date.toISOString());
      });
    }
    this.#seen.add(readState(this.#index, "fingerprint"));
  }

  async older(isWanted: (snapshot: Snapshot) => boolean): Promise<Failures> {
    const remember = this.#index.prepare("INSERT OR IGNORE INTO forgotten VALUES (unhex(?))");
    for (const hash of readForgotten(this.#layout).messages) remember.run(hash);
    const failures: Failures = new Map();
    // Newest first, so that a message comes in its last version, and is gone at the date of the backup after.
    const snapshots = listSnapshots(this.#layout);
    for (const [i, snapshot] of snapshots.entries()) {
      if (snapshot.path === this.#layout.published || !isWanted(snapshot)) continue;
      const goneAt = (snapshots[i - 1] ?? snapshot).date.toISOString();
      try {
        if (this.#seen.has(messagesFingerprint(snapshot.path))) continue;
        const added = await this.#withBackup(snapshot.path, (context) => addFromOlder(context, goneAt));
        this.counts.added += added;
        this.counts.gone += added;
      } catch (error) {
        failures.set(snapshot.id, failureOfBackup(error));
      }
    }
    return failures;
  }

  async #withBackup<T>(
    folder: string,
    use: (context: SyncContext, fingerprint: string | undefined) => Promise<T>,
  ): Promise<T> {
    const { signal } = this.#options;
    const onProgress = (messages: number): void => {
      this.#read += messages;
      this.#options.onProgress?.(this.#read);
    };
    const opening = new Opening(OWNER);
    try {
      const { source, fingerprint, hasDatabase } = await opening.backup(folder, this.#unlocker);
      const result = await use({ index: this.#index, source, signal, onProgress }, fingerprint);
      if (hasDatabase && fingerprint !== undefined) {
        const isPart = isEmptied(folder) || source.warnings().some(({ kind }) => kind === "damaged-database");
        writeState(this.#index, `took ${fingerprint}`, isPart ? "part" : "all");
        this.#seen.add(fingerprint);
      }
      return result;
    } finally {
      opening.close();
    }
  }
}

/** SQLite takes an empty file for a sound database without tables. */
function isEmptied(folder: string): boolean {
  return payloadPaths(folder, APPS[0].database.domain, APPS[0].database.path).some(
    (path) => ifPresent(() => statSync(path).size) === 0,
  );
}

/** Throws what ends the whole update. The index has just been checked, so what is corrupt is the backup. */
function failureOfBackup(error: unknown): IbackupError {
  if (isCorruption(error) || errnoOf(error) === "SQLITE_ERROR")
    return new IbackupError("BACKUP_DAMAGED", "The database of messages is damaged.", { cause: error });
  const isOfIndex = !(error instanceof IbackupError) && errnoOf(error)?.startsWith("SQLITE_");
  if (isOfIndex || hasCode(error, "CANCELLED")) throw error;
  return toIbackupError(error);
}
