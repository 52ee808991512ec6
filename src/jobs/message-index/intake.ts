import { basename } from "node:path";
import { select } from "../../backup/file-filter.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import type { BackupReader } from "../../backup/reader.js";
import { isCorruption } from "../../backup/sqlite-file.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import { packageVersion } from "../../core/version.js";
import type { FileKeeper, Supply } from "../../messages/index/file-keeper.js";
import { readForgotten } from "../../messages/index/forgotten.js";
import { isIndexOf, notesOf } from "../../messages/index/index-file.js";
import { OWNER } from "../../messages/index/stored-message.js";
import {
  addFromOlder,
  hasPresent,
  indexedFiles,
  type SyncContext,
  syncWithNewest,
} from "../../messages/index/sync.js";
import { readState, writeState } from "../../messages/index/tables.js";
import { type AppChoice, isChosen, type Prefix, prefixOf } from "../../messages/model/accounts.js";
import type { MessageApp } from "../../messages/model/app.js";
import type { AppSource } from "../../messages/model/source.js";
import { APPS, appsOf, messagesFingerprint } from "../../messages/open/apps.js";
import { checkDatabases } from "../../messages/open/check-databases.js";
import { newestMessages, type StoredBackup } from "../../messages/open/newest.js";
import { describeWithheld, type OpenedBackup, Opening } from "../../messages/open/sources.js";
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
  onWarning?: ((message: string) => void) | undefined;
}

/** By the snapshot's id. */
export type Failures = Map<string, IbackupError>;

type Changes = Record<"added" | "changed" | "gone", number>;

/** Reads a phone's backups into its index, within one transaction. */
export class Intake {
  /** Whether the newest backup has an app that could not be read. */
  isBehind = false;
  readonly #changes: [Prefix, Changes][] = [];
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

  counts(app: AppChoice): Changes {
    const sum = (name: keyof Changes): number =>
      this.#changes.reduce(
        (total, [prefix, changes]) => total + (isChosen(app, prefix) ? changes[name] : 0),
        0,
      );
    return { added: sum("added"), changed: sum("changed"), gone: sum("gone") };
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
      const date = newest.inStore.snapshot.date.toISOString();
      await this.#withBackup(newest, true, APPS, (context) => syncWithNewest(context, date));
    }
    const fingerprint = readState(this.#index, "fingerprint");
    if (isTakenIn(fingerprint)) this.#seen.add(fingerprint);
  }

  /** `wantedOf` says which apps to take from a snapshot, if any. */
  async older(wantedOf: (snapshot: Snapshot) => AppChoice | undefined): Promise<Failures> {
    this.rememberForgotten();
    const failures: Failures = new Map();
    const layout = this.#layout;
    const newest = newestMessages(layout);
    // Newest first, so that a message comes in its last version, and is gone at the date of the backup after.
    const snapshots = listSnapshots(layout);
    for (const [i, snapshot] of snapshots.entries()) {
      const wanted = wantedOf(snapshot);
      if (snapshot.path === newest?.path || !wanted) continue;
      const goneAt = (snapshots[i - 1] ?? newest?.inStore.snapshot ?? snapshot).date.toISOString();
      try {
        if (this.#seen.has(messagesFingerprint(snapshot.path))) continue;
        const backup = { path: snapshot.path, inStore: { layout, snapshot } };
        await this.#withBackup(backup, false, appsOf(wanted), async (context) => {
          const added = await addFromOlder(context, goneAt);
          return { added, changed: 0, gone: added };
        });
      } catch (error) {
        failures.set(snapshot.id, failureOfBackup(error));
      }
    }
    return failures;
  }

  /** One app's ruined database must not cost the messages of another. */
  async #withBackup(
    { path, inStore }: StoredBackup,
    isNewest: boolean,
    apps: readonly MessageApp[],
    use: (context: SyncContext) => Promise<Changes>,
  ): Promise<void> {
    const { signal, unlocker, onWarning, indexAttachments = true } = this.#options;
    const index = this.#index;
    const opening = new Opening(OWNER);
    const stamps = new Map(
      apps.map((app) => [app.prefix, `${packageVersion()} ${messagesFingerprint(path, [app])}`]),
    );
    try {
      const asking = unlocker.asking(isNewest ? undefined : `snapshot ${inStore.snapshot.id}`);
      const backup = await opening.backup(path, asking, { inStore });
      const { reader } = backup;
      const sources = new Map<Prefix, AppSource>();
      const ruined: IbackupError[] = [];
      let hasDecayed = false;
      for (const app of apps) {
        const { prefix } = app;
        const wasBehind = readState(index, `${prefix}is-behind`);
        if (isNewest) writeState(index, `${prefix}is-behind`, undefined);
        if (prefix && !backup.has(app)) {
          if (!isNewest || !hasPresent(index, prefix)) continue;
          // They are still on the phone, and `forget` would erase them if they counted as gone.
          if (backup.withheld(APPS).includes(app)) {
            if (wasBehind !== "withheld") onWarning?.(describeWithheld(app));
            writeState(index, `${prefix}is-behind`, "withheld");
            continue;
          }
        }
        let isWriting = false;
        try {
          const { source, decay } = await readChecked(backup, app, inStore, isNewest);
          hasDecayed ||= decay;
          // WhatsApp can tell which messages changed only by decoding them all.
          if (!prefix || readState(index, `${prefix}stamp`) !== stamps.get(prefix)) {
            // Damage that leaves nothing to read shows here, before anything is written.
            source.people();
            isWriting = true;
            if (isNewest) writeState(index, `${prefix}stamp`, undefined);
            this.#changes.push([
              prefix,
              await use({ index, source, prefix, signal, onProgress: this.onProgress }),
            ]);
          }
          sources.set(prefix, source);
        } catch (error) {
          if ((isNewest && (isWriting || !prefix)) || !isForGood(failureOfBackup(error))) throw error;
          ruined.push(failureOfBackup(error));
          if (!isNewest) continue;
          writeState(index, `${prefix}is-behind`, "damaged");
          onWarning?.(`The index keeps ${app.name} as it was. ${failureOfBackup(error).message}`);
        }
      }
      const fingerprint = backup.fingerprint();
      if (isNewest) {
        this.isBehind = ruined.length > 0;
        writeState(index, "fingerprint", fingerprint);
      }
      const supply: Supply = {
        file: (attachment) => sources.get(prefixOf(attachment.messageGuid))?.file(attachment),
        checksumOf: mediaChecksums(reader, inStore, apps.filter(backup.has)),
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
      if (ruined[0] && !isNewest) throw ruined[0];
      if (APPS.some(backup.has) && fingerprint !== undefined && !passing && ruined.length === 0) {
        const warnings = [...sources.values()].flatMap((source) => source.warnings());
        const isPart =
          hasDecayed || unkept.length > 0 || warnings.some(({ kind }) => kind === "damaged-database");
        writeState(index, `took ${fingerprint}`, isPart ? "part" : "all");
        for (const prefix of isNewest && !isPart ? sources.keys() : [])
          writeState(index, `${prefix}stamp`, stamps.get(prefix));
        this.#seen.add(fingerprint);
      }
    } finally {
      opening.close();
    }
  }
}

/** An app's source, and whether its database differs from what the phone sent. */
async function readChecked(
  backup: OpenedBackup,
  app: MessageApp,
  inStore: StoredBackup["inStore"],
  isNewest: boolean,
): Promise<{ source: AppSource; decay: boolean }> {
  const source = await backup.read(app);
  const decay = (await checkDatabases(backup.reader, inStore, [app])).find(
    ({ kind }) => kind === "damaged-database",
  );
  // What an older one says only adds to the index. The newest would replace sound messages.
  if (decay && isNewest)
    throw new IbackupError("BACKUP_DAMAGED", decay.reason, {
      hint: "Run `ibackup verify --repair`, or `ibackup pull --full`.",
    });
  return { source, decay: decay !== undefined };
}

/** Reads the store's list once, when it is first needed, and keeps only the lines of attachments. */
function mediaChecksums(
  reader: BackupReader,
  { layout, snapshot }: StoredBackup["inStore"],
  apps: readonly MessageApp[],
): Supply["checksumOf"] {
  let checksums: Map<string, string | undefined> | undefined;
  return (path) => {
    if (!checksums) {
      checksums = new Map();
      for (const { media } of apps)
        for (const { id } of reader.entries(
          () => {},
          select({ domain: media.domains, glob: media.folders.map((folder) => `${folder}**`) }),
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
