// Turns a backup or a bare database into a source.
import { existsSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { Backup } from "../../backup/backup.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { BackupReader } from "../../backup/reader.js";
import { isCorruption, isSqliteFile } from "../../backup/sqlite-file.js";
import { openLiveFile } from "../../backup/sqlite-live.js";
import { Schema } from "../../backup/sqlite-schema.js";
import type { BackupWatch } from "../../backup/watch.js";
import { IbackupError, messageOf } from "../../core/errors.js";
import { type Database, openDatabase } from "../../core/sqlite.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { Contact } from "../../people/contact.js";
import { contactsInBackup, contactsNear } from "../../people/find-books.js";
import { withheldFrom } from "../../people/whatsapp.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import { type AppChoice, isChosen } from "../model/accounts.js";
import type { AppContext, MessageApp } from "../model/app.js";
import type { MessageWarning } from "../model/index.js";
import type { AppSource } from "../model/source.js";
import { inBackup, inFolder } from "../query/places.js";
import { APPS, appsOf, messagesFingerprint } from "./apps.js";

export interface OpenedBackup {
  reader: BackupReader;
  has(app: MessageApp): boolean;
  /** An app without a database reads as empty. */
  read(app: MessageApp): Promise<AppSource>;
  /** Those of these apps that seem to be on the phone, and to have kept their messages out of the backup. */
  withheld(apps: readonly MessageApp[]): MessageApp[];
  /** To be asked after reading. There is none if a pull replaced the backup meanwhile. */
  fingerprint(): string | undefined;
}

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

  /** A backup that is passed in open stays open. */
  async backup(
    given: string | Backup,
    unlocker: Unlocker,
    { watch, inStore }: { watch?: BackupWatch | undefined; inStore?: ResolvedBackup["inStore"] } = {},
  ): Promise<OpenedBackup> {
    const folder = typeof given === "string" ? given : given.path;
    const fingerprint = messagesFingerprint(folder);
    const backup =
      typeof given === "string"
        ? this.own(new Backup(await BackupReader.open(given, unlocker, { byName: true, watch })))
        : given;
    const { reader } = backup;
    const has = ({ database }: MessageApp): boolean =>
      reader.find(database.domain, database.path) !== undefined;
    if (reader.noManifest && !APPS.some(has)) throw reader.noManifest;
    let book: Promise<readonly Contact[]> | undefined;
    const read = async (app: MessageApp): Promise<AppSource> => {
      const openBeside = async (path: string): Promise<Database | undefined> => {
        const file = backup.findFile(app.database.domain, path);
        return file && backup.openDatabase(file);
      };
      const whose = app.prefix ? `${app.name} messages` : "messages";
      const explain = (cause: unknown): IbackupError =>
        isCorruption(cause)
          ? new IbackupError("BACKUP_DAMAGED", `The database of ${whose} in ${folder} is damaged.`, {
              hint: "Try an older snapshot, or make a new backup with `ibackup pull --full`.",
              cause,
            })
          : toIbackupError(cause);
      const database = this.own((await openBeside(app.database.path)) ?? openDatabase(":memory:"));
      book ??= this.#contacts(contactsInBackup(backup));
      const place = inBackup(backup, app.media, inStore);
      const source = await this.#read(app, database, { contacts: await book, place, openBeside, explain });
      // An address book that a pull took away is not a damaged one.
      reader.watch.throwIfNoticed();
      return source;
    };
    return {
      reader,
      has,
      read,
      withheld: (apps) =>
        withheldFrom(
          backup,
          apps.filter((app) => app.adviceIfWithheld),
          has,
        ),
      fingerprint: () => (fingerprint === messagesFingerprint(folder) ? fingerprint : undefined),
    };
  }

  /** Unless an app was chosen, a database is read as whichever app's it is. */
  async database(path: string, choice: AppChoice | undefined): Promise<[MessageApp, AppSource]> {
    const explain = (cause: unknown): IbackupError =>
      isCorruption(cause)
        ? new IbackupError("MALFORMED_DATA", `The database ${path} is damaged.`, {
            hint: "Try another copy of it.",
            cause,
          })
        : toIbackupError(cause, path);
    const openBeside = async (name: string): Promise<Database | undefined> => {
      const beside = join(dirname(path), name);
      return existsSync(beside) ? openLiveFile(beside) : undefined;
    };
    try {
      if (!isSqliteFile(path)) {
        throw new IbackupError("MALFORMED_DATA", `${path} is not a SQLite database.`, {
          hint: "Name a backup's folder, a phone's sms.db or ChatStorage.sqlite, or a Mac's chat.db. A file from an encrypted backup needs the whole backup.",
        });
      }
      const database = this.own(await openLiveFile(path));
      const app = ownerOf(database) ?? calledLike(path) ?? (appsOf(choice ?? "all")[0] as MessageApp);
      if (choice && !isChosen(choice, app.prefix)) {
        throw new IbackupError(
          "NOT_FOUND",
          `The database ${path} is ${app.prefix ? "WhatsApp's" : "that of Messages"}, and another app was chosen.`,
          {
            hint: "Leave out --app.",
          },
        );
      }
      const contacts = await this.#contacts(contactsNear(path));
      return [
        app,
        await this.#read(app, database, { contacts, place: inFolder(dirname(path)), openBeside, explain }),
      ];
    } catch (error) {
      throw explain(error);
    }
  }

  /** In place of the backup of a phone that has none. */
  nothing(): Promise<AppSource> {
    return this.#read(APPS[0], this.own(openDatabase(":memory:")), {
      contacts: this.contacts,
      place: () => undefined,
      openBeside: async () => undefined,
      explain: toIbackupError,
    });
  }

  #read(app: MessageApp, database: Database, context: Omit<AppContext, "ownerName">): Promise<AppSource> {
    return app.read(database, { ...context, ownerName: this.#ownerName });
  }

  /** Messages without names are better than none, so an unreadable address book is only a warning. */
  async #contacts(book: Promise<Contact[]>): Promise<readonly Contact[]> {
    const own = await book.catch((error: unknown) => {
      this.warnings.push({
        kind: "damaged-contacts",
        messageGuid: null,
        reason: `The address book could not be read, so people are shown by address (${messageOf(error)}).`,
      });
      return [];
    });
    return this.contacts.length > 0 ? this.contacts : own;
  }
}

/** A sentence with its advice, for an app that `withheld` gave. */
export const describeWithheld = ({ name, adviceIfWithheld }: MessageApp): string =>
  `The backup has the folder of ${name}, but not its chats. ${adviceIfWithheld}`;

export const calledLike = (path: string): MessageApp | undefined =>
  APPS.find(({ fileNames }) => fileNames.includes(basename(path)));

function ownerOf(database: Database): MessageApp | undefined {
  try {
    const schema = new Schema(database);
    return APPS.find((app) => schema.has(app.database.table));
  } catch (error) {
    // The app may still save some of it.
    if (isCorruption(error)) return undefined;
    throw error;
  }
}
