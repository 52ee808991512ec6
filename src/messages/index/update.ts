import { type PasswordSource, Unlocker } from "../../backup/keys/unlocker.js";
import { readBackupSummary } from "../../backup/summary.js";
import { hasCode } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import type { PhoneLayout } from "../../store/layout.js";
import { listSnapshots } from "../../store/snapshots.js";
import { messagesFingerprint } from "../open/backup-paths.js";
import { type Origin, openBackupOrigin } from "../open/origin.js";
import { type IndexCounts, totalsOf } from "./counts.js";
import { explainIndexError, isIndexOf, writeIndex, writeState } from "./index-file.js";
import { OWNER } from "./stored-message.js";
import { addFromOlder, type SyncContext, syncWithNewest } from "./sync.js";

export interface UpdateOptions {
  password?: PasswordSource | undefined;
  /** Older snapshots to take in as well. */
  snapshotIds?: readonly string[] | undefined;
  signal?: AbortSignal | undefined;
  /** Hears how many messages have been read so far. */
  onProgress?: ((messages: number) => void) | undefined;
}

export interface IndexUpdate extends IndexCounts {
  /** Older snapshots that could not be read, and why. */
  skippedSnapshots: { id: string; reason: string }[];
}

/** Brings a phone's index up to its newest backup, all or nothing. The caller has leave to store plaintext. */
export async function updateIndex(layout: PhoneLayout, options: UpdateOptions): Promise<IndexUpdate> {
  const { snapshotIds = [], signal } = options;
  const unlocker = new Unlocker(options.password);
  let read = 0;
  const onProgress = (messages: number): void => {
    read += messages;
    options.onProgress?.(read);
  };
  const withBackup = async <T>(
    index: Database,
    folder: string,
    use: (context: SyncContext, origin: Origin) => Promise<T>,
  ): Promise<T> => {
    const origin = await openBackupOrigin(folder, unlocker, { ownerName: OWNER, contacts: [] });
    try {
      return await use({ index, reader: origin.reader, signal, onProgress }, origin);
    } finally {
      origin.close();
    }
  };

  const update = async (index: Database): Promise<IndexUpdate> => {
    const { date, encrypted } = readBackupSummary(layout.published);
    let counts = { added: 0, changed: 0, gone: 0 };
    if (!isIndexOf(index, messagesFingerprint(layout.published))) {
      counts = await withBackup(index, layout.published, (context, { fingerprint }) => {
        writeState(index, "fingerprint", fingerprint);
        return syncWithNewest(context, (date ?? new Date()).toISOString());
      });
    }
    if (encrypted) writeState(index, "keeps-encrypted", "yes");

    const skippedSnapshots: IndexUpdate["skippedSnapshots"] = [];
    const seen = new Set([messagesFingerprint(layout.published)]);
    // Newest first, so that a message comes in its last version, and is gone at the date of the backup after.
    const snapshots = snapshotIds.length > 0 ? listSnapshots(layout) : [];
    for (const [i, { id, path }] of snapshots.entries()) {
      const next = snapshots[i - 1];
      const fingerprint = messagesFingerprint(path);
      if (!next || !snapshotIds.includes(id) || seen.has(fingerprint)) continue;
      seen.add(fingerprint);
      try {
        const added = await withBackup(index, path, (context) =>
          addFromOlder(context, next.date.toISOString()),
        );
        counts = { ...counts, added: counts.added + added, gone: counts.gone + added };
      } catch (error) {
        if (!hasCode(error, "WRONG_PASSWORD", "PASSWORD_REQUIRED", "BACKUP_DAMAGED", "MALFORMED_DATA"))
          throw error;
        skippedSnapshots.push({ id, reason: error.message });
      }
    }
    return { ...counts, ...totalsOf(index), skippedSnapshots };
  };

  return writeIndex(layout.messageIndex, update).catch((error: unknown) => {
    throw explainIndexError(error, layout.messageIndex);
  });
}
