import { basename } from "node:path";
import { select } from "../../backup/file-filter.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import type { BackupReader } from "../../backup/reader.js";
import { isCorruption } from "../../backup/sqlite-file.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import type { FileKeeper, Supply } from "../../messages/index/file-keeper.js";
import { readForgotten } from "../../messages/index/forgotten.js";
import { isIndexOf, notesOf } from "../../messages/index/index-file.js";
import { OWNER } from "../../messages/index/stored-message.js";
import { addFromOlder, indexedFiles, type SyncContext, syncWithNewest } from "../../messages/index/sync.js";
import { readState, writeState } from "../../messages/index/tables.js";
import { APPS, messagesFingerprint } from "../../messages/open/apps.js";
import { checkDatabases } from "../../messages/open/check-databases.js";
import { newestMessages, type StoredBackup } from "../../messages/open/newest.js";
import { Opening } from "../../messages/open/sources.js";
import { recordedChecksums } from "../../store/checksums.js";
import type { PhoneLayout } from "../../store/layout.js";
import { listSnapshots, type Snapshot } from "../../store/snapshots.js";
import { isForGood } from "./damage.js";

export interface IntakeOptions {
  unlocker: Unlocker;
  /** Whether to keep the attachments. Default: true. */
  indexAttachments?: boolean | undefined;
  signal?: AbortSignal | undefined;
  /** Hears how many messages have been read so far. */
  onProgress?: ((messages: number) => void) | undefined;
}

/** By the snapshot's id. */
export type Failures = Map<string, IbackupError>;

/** Reads a phone's backups into its index, within one transaction. */
export class Intake {
  counts = { added: 0, changed: 0, gone: 0 };
  readonly #layout: PhoneLayout;
  readonly #index: Database;
  readonly #files: FileKeeper;
  readonly #options: IntakeOptions;
  /** The fingerprints of the backups that this update has read. */
  readonly #seen = new Set<string | undefined>();
  #read = 0;

  constructor(layout: PhoneLayout, index: Database, files: FileKeeper, options: IntakeOptions) {
    this.#layout = layout;
    this.#index = index;
    this.#files = files;
    this.#options = options;
  }

  /** To be called before anything is taken in that is not on the phone. */
  rememberForgotten(): void {
    const remember = this.#index.prepare("INSERT OR IGNORE INTO forgotten VALUES (unhex(?))");
    for (const hash of readForgotten(this.#layout).messages) remember.run(hash);
  }

  readonly onProgress = (messages: number): void => {
    this.#read += messages;
    this.#options.onProgress?.(this.#read);
  };

  /** With `again`, a backup that the index is of already is read for its attachments. */
  async newest(again = false): Promise<void> {
    const newest = newestMessages(this.#layout);
    const isTakenIn = (fingerprint: string | undefined): boolean =>
      isIndexOf(notesOf(this.#index), fingerprint) &&
      readState(this.#index, `took ${fingerprint}`) !== undefined;
    if (newest && (again || !isTakenIn(messagesFingerprint(newest.path)))) {
      this.counts = await this.#withBackup(newest, true, (context, fingerprint) => {
        writeState(this.#index, "fingerprint", fingerprint);
        return syncWithNewest(context, newest.inStore.snapshot.date.toISOString());
      });
    }
    const fingerprint = readState(this.#index, "fingerprint");
    if (isTakenIn(fingerprint)) this.#seen.add(fingerprint);
  }

  async older(isWanted: (snapshot: Snapshot) => boolean): Promise<Failures> {
    this.rememberForgotten();
    const failures: Failures = new Map();
    const layout = this.#layout;
    const newest = newestMessages(layout);
    // Newest first, so that a message comes in its last version, and is gone at the date of the backup after.
    const snapshots = listSnapshots(layout);
    for (const [i, snapshot] of snapshots.entries()) {
      if (snapshot.path === newest?.path || !isWanted(snapshot)) continue;
      const goneAt = (snapshots[i - 1] ?? newest?.inStore.snapshot ?? snapshot).date.toISOString();
      try {
        if (this.#seen.has(messagesFingerprint(snapshot.path))) continue;
        const backup = { path: snapshot.path, inStore: { layout, snapshot } };
        await this.#withBackup(backup, false, async (context) => {
          const added = await addFromOlder(context, goneAt);
          this.counts.added += added;
          this.counts.gone += added;
        });
      } catch (error) {
        failures.set(snapshot.id, failureOfBackup(error));
      }
    }
    return failures;
  }

  async #withBackup<T>(
    { path, inStore }: StoredBackup,
    isNewest: boolean,
    use: (context: SyncContext, fingerprint: string | undefined) => Promise<T>,
  ): Promise<T> {
    const { signal, unlocker, indexAttachments = true } = this.#options;
    const opening = new Opening(OWNER);
    try {
      const asking = unlocker.asking(isNewest ? undefined : `snapshot ${inStore.snapshot.id}`);
      const { source, reader, fingerprint, hasDatabase } = await opening.backup(path, asking, { inStore });
      const decay = (await checkDatabases(reader, inStore)).find(({ kind }) => kind === "damaged-database");
      // What an older one says only adds to the index. The newest would replace sound messages.
      if (decay && isNewest)
        throw new IbackupError("BACKUP_DAMAGED", decay.reason, {
          hint: "Run `ibackup verify --repair`, or `ibackup pull --full`.",
        });
      const result = await use(
        { index: this.#index, source, signal, onProgress: this.onProgress },
        fingerprint,
      );
      const supply: Supply = {
        file: (attachment) => source.file(attachment),
        checksumOf: mediaChecksums(reader, inStore),
        isNewest,
      };
      const earlier = this.#files.failures.length;
      for (const attachment of indexAttachments || isNewest ? indexedFiles(this.#index, !isNewest) : [])
        await (indexAttachments
          ? this.#files.keep(attachment, supply)
          : this.#files.release(attachment, supply));
      // A link made since a pull replaced the backup could be to other bytes.
      reader.watch.check();
      const unkept = this.#files.failures.slice(earlier);
      const passing = unkept.find((error) => !isForGood(error));
      if (passing && !isNewest) throw passing;
      if (hasDatabase && fingerprint !== undefined && !passing) {
        const isPart =
          decay || unkept.length > 0 || source.warnings().some(({ kind }) => kind === "damaged-database");
        writeState(this.#index, `took ${fingerprint}`, isPart ? "part" : "all");
        this.#seen.add(fingerprint);
      }
      return result;
    } finally {
      opening.close();
    }
  }
}

/** Reads the store's list once, when it is first needed, and keeps only the lines of attachments. */
function mediaChecksums(
  reader: BackupReader,
  { layout, snapshot }: StoredBackup["inStore"],
): Supply["checksumOf"] {
  let checksums: Map<string, string | undefined> | undefined;
  return (path) => {
    if (!checksums) {
      checksums = new Map();
      for (const { media } of APPS)
        for (const { id } of reader.entries(
          () => {},
          select({ domain: media.domains, glob: `${media.folder}**` }),
        ))
          checksums.set(id, undefined);
      try {
        for (const listed of recordedChecksums(layout, snapshot) ?? [])
          if (checksums.has(basename(listed.path))) checksums.set(basename(listed.path), listed.sha256);
      } catch (error) {
        // Without them, the files are copied.
        if (!hasCode(error, "BACKUP_DAMAGED")) throw error;
      }
    }
    return checksums.get(basename(path));
  };
}

/** Throws what ends the whole update. The index has just been checked, so what is corrupt is the backup. */
export function failureOfBackup(error: unknown): IbackupError {
  if (isCorruption(error) || errnoOf(error) === "SQLITE_ERROR")
    return new IbackupError("BACKUP_DAMAGED", "The database of messages is damaged.", { cause: error });
  const isOfIndex = !(error instanceof IbackupError) && errnoOf(error)?.startsWith("SQLITE_");
  if (isOfIndex || hasCode(error, "CANCELLED")) throw error;
  return toIbackupError(error);
}
