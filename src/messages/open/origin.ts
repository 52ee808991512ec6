import { dirname } from "node:path";
import { Backup } from "../../backup/backup.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { BackupReader } from "../../backup/reader.js";
import { isCorruption, isSqliteFile, openSqliteFile } from "../../backup/sqlite-file.js";
import type { BackupWatch } from "../../backup/watch.js";
import { IbackupError, messageOf } from "../../core/errors.js";
import { type Database, openDatabase } from "../../core/sqlite.js";
import { toIbackupError } from "../../core/system-errors.js";
import { inBackup, inBackupIgnoringCase, inFolder, type Place } from "../attachments/places.js";
import { DatabaseReader } from "../database/database-reader.js";
import type { MessageWarning } from "../model.js";
import type { Contact } from "../people/address-book.js";
import { HOME_DOMAIN, MESSAGES_PATH, messagesFingerprint } from "./backup-paths.js";
import { contactsInBackup, contactsNear } from "./contacts.js";

/** A backup or a bare database, open for reading. */
export interface Origin {
  reader: DatabaseReader;
  /** False for a backup without a database of messages, which reads as empty. */
  hasDatabase: boolean;
  /** Of a backup; undefined if a pull replaced it while it was being opened. */
  fingerprint: string | undefined;
  contacts: readonly Contact[];
  place: Place;
  lastResort?: Place;
  warnings: MessageWarning[];
  /** Warnings about the backup as a whole, which say nothing of any message. */
  cautions?: MessageWarning[];
  backup?: BackupReader;
  close(): void;
}

export interface Naming {
  ownerName: string;
  /** If there are any, they replace the origin's own. */
  contacts: readonly Contact[];
}

/** A backup that was passed in open stays open. */
export async function openBackupOrigin(
  given: string | Backup,
  unlocker: Unlocker,
  naming: Naming,
  watch?: BackupWatch,
): Promise<Origin> {
  const folder = typeof given === "string" ? given : given.path;
  const fingerprint = messagesFingerprint(folder);
  const backup =
    typeof given === "string"
      ? new Backup(await BackupReader.open(given, unlocker, { byName: true, watch }))
      : given;
  let database: Database | undefined;
  const close = (): void => {
    database?.close();
    if (backup !== given) backup.close();
  };
  try {
    const file = backup.findFile(HOME_DOMAIN, MESSAGES_PATH);
    if (!file && backup.reader.noManifest) throw backup.reader.noManifest;
    database = file ? await backup.openDatabase(file) : openDatabase(":memory:");
    const explain = (cause: unknown): IbackupError =>
      isCorruption(cause)
        ? new IbackupError("BACKUP_DAMAGED", `The database of messages in ${folder} is damaged.`, {
            hint: "Try an older snapshot, or make a new backup with `ibackup pull --full`.",
            cause,
          })
        : toIbackupError(cause);
    const opened = await withContacts(database, contactsInBackup(backup), naming, explain);
    // An address book that a pull took away is not a damaged one.
    backup.reader.watch.throwIfNoticed();
    return {
      ...opened,
      backup: backup.reader,
      cautions: backup.warnings.map(({ message }) => ({
        kind: "unfinished-backup",
        messageGuid: null,
        reason: message,
      })),
      hasDatabase: file !== undefined,
      fingerprint: fingerprint === messagesFingerprint(folder) ? fingerprint : undefined,
      place: inBackup(backup),
      lastResort: inBackupIgnoringCase(backup),
      close,
    };
  } catch (error) {
    close();
    throw error;
  }
}

export async function openFileOrigin(path: string, naming: Naming): Promise<Origin> {
  const explain = (cause: unknown): IbackupError => {
    if (isCorruption(cause))
      return new IbackupError("MALFORMED_DATA", `The database ${path} is damaged.`, {
        hint: "Try another copy of it.",
        cause,
      });
    return toIbackupError(cause, path);
  };
  let database: Database | undefined;
  try {
    if (!isSqliteFile(path)) {
      throw new IbackupError("MALFORMED_DATA", `${path} is not a SQLite database.`, {
        hint: "Name a backup's folder, a phone's sms.db or a Mac's chat.db. A file from an encrypted backup needs the whole backup.",
      });
    }
    database = await openSqliteFile(path);
    const opened = await withContacts(database, contactsNear(path), naming, explain);
    return {
      ...opened,
      hasDatabase: true,
      fingerprint: undefined,
      place: inFolder(dirname(path)),
      close: () => database?.close(),
    };
  } catch (error) {
    database?.close();
    throw explain(error);
  }
}

/** Messages without names are better than none, so an unreadable address book is only a warning. */
async function withContacts(
  database: Database,
  reading: Promise<Contact[]>,
  naming: Naming,
  explain: (error: unknown) => Error,
): Promise<Pick<Origin, "reader" | "contacts" | "warnings">> {
  const warnings: MessageWarning[] = [];
  const own = await reading.catch((error: unknown) => {
    warnings.push({
      kind: "damaged-contacts",
      messageGuid: null,
      reason: `The address book could not be read, so people are shown by address (${messageOf(error)}).`,
    });
    return [];
  });
  const contacts = naming.contacts.length > 0 ? naming.contacts : own;
  return {
    reader: new DatabaseReader(database, { contacts, ownerName: naming.ownerName, explain }),
    contacts,
    warnings,
  };
}
