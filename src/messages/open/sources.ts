// Turns a backup or a bare database into a source.
import { dirname } from "node:path";
import { Backup } from "../../backup/backup.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { BackupReader } from "../../backup/reader.js";
import { isCorruption, isSqliteFile } from "../../backup/sqlite-file.js";
import { openLiveFile } from "../../backup/sqlite-live.js";
import type { BackupWatch } from "../../backup/watch.js";
import { IbackupError, messageOf } from "../../core/errors.js";
import { type Database, openDatabase } from "../../core/sqlite.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { Contact } from "../../people/address-book.js";
import { contactsInBackup, contactsNear } from "../../people/find-books.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import type { Place } from "../model/app.js";
import type { MessageWarning } from "../model/index.js";
import type { MessageSource } from "../model/source.js";
import { inBackup, inFolder } from "../query/places.js";
import { APPS, messagesFingerprint } from "./apps.js";

const [APP] = APPS;

/** What has been opened for some sources, and what was noticed on the way. */
export class Opening {
  readonly warnings: MessageWarning[] = [];
  /** If there are any, they replace a source's own. */
  contacts: readonly Contact[] = [];
  readonly #ownerName: string;
  readonly #resources: { close(): void }[] = [];

  constructor(ownerName: string) {
    this.#ownerName = ownerName;
  }

  /** Has it closed with the rest. */
  own<T extends { close(): void }>(resource: T): T {
    this.#resources.push(resource);
    return resource;
  }

  /** Can be called again. */
  close(): void {
    for (const resource of this.#resources.splice(0).reverse()) resource.close();
  }

  /**
   * A backup that is passed in open stays open. One without a database reads as empty.
   * There is no fingerprint if a pull replaced it meanwhile.
   */
  async backup(
    given: string | Backup,
    unlocker: Unlocker,
    { watch, inStore }: { watch?: BackupWatch | undefined; inStore?: ResolvedBackup["inStore"] } = {},
  ): Promise<{ source: MessageSource; reader: BackupReader; hasDatabase: boolean; fingerprint?: string }> {
    const folder = typeof given === "string" ? given : given.path;
    const fingerprint = messagesFingerprint(folder);
    const backup =
      typeof given === "string"
        ? this.own(new Backup(await BackupReader.open(given, unlocker, { byName: true, watch })))
        : given;
    const { reader } = backup;
    const file = backup.findFile(APP.database.domain, APP.database.path);
    if (!file && reader.noManifest) throw reader.noManifest;
    const database = this.own(file ? await backup.openDatabase(file) : openDatabase(":memory:"));
    const source = await this.#read(
      database,
      contactsInBackup(backup),
      inBackup(backup, APP.media, inStore),
      (cause) =>
        isCorruption(cause)
          ? new IbackupError("BACKUP_DAMAGED", `The database of messages in ${folder} is damaged.`, {
              hint: "Try an older snapshot, or make a new backup with `ibackup pull --full`.",
              cause,
            })
          : toIbackupError(cause),
    );
    // An address book that a pull took away is not a damaged one.
    reader.watch.throwIfNoticed();
    const opened = { source, reader, hasDatabase: file !== undefined };
    return fingerprint === messagesFingerprint(folder) ? { ...opened, fingerprint } : opened;
  }

  async database(path: string): Promise<MessageSource> {
    const explain = (cause: unknown): IbackupError =>
      isCorruption(cause)
        ? new IbackupError("MALFORMED_DATA", `The database ${path} is damaged.`, {
            hint: "Try another copy of it.",
            cause,
          })
        : toIbackupError(cause, path);
    try {
      if (!isSqliteFile(path)) {
        throw new IbackupError("MALFORMED_DATA", `${path} is not a SQLite database.`, {
          hint: "Name a backup's folder, a phone's sms.db or a Mac's chat.db. A file from an encrypted backup needs the whole backup.",
        });
      }
      const database = this.own(await openLiveFile(path));
      return await this.#read(database, contactsNear(path), inFolder(dirname(path)), explain);
    } catch (error) {
      throw explain(error);
    }
  }

  /** In place of the backup of a phone that has none. */
  nothing(): Promise<MessageSource> {
    return this.#read(
      this.own(openDatabase(":memory:")),
      Promise.resolve([]),
      () => undefined,
      toIbackupError,
    );
  }

  /** Messages without names are better than none, so an unreadable address book is only a warning. */
  async #read(
    database: Database,
    book: Promise<Contact[]>,
    place: Place,
    explain: (error: unknown) => Error,
  ): Promise<MessageSource> {
    const own = await book.catch((error: unknown) => {
      this.warnings.push({
        kind: "damaged-contacts",
        messageGuid: null,
        reason: `The address book could not be read, so people are shown by address (${messageOf(error)}).`,
      });
      return [];
    });
    const contacts = this.contacts.length > 0 ? this.contacts : own;
    return APP.read(database, { contacts, ownerName: this.#ownerName, place, explain });
  }
}
