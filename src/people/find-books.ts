import { existsSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { Backup } from "../backup/backup.js";
import { isBackupFolder } from "../backup/folder.js";
import type { Unlocker } from "../backup/keys/unlocker.js";
import type { BackupProblem } from "../backup/problems.js";
import { BackupReader } from "../backup/reader.js";
import { isCorruption, isSqliteFile } from "../backup/sqlite-file.js";
import { openLiveFile } from "../backup/sqlite-live.js";
import { hasCode, IbackupError } from "../core/errors.js";
import { namesIn } from "../core/files.js";
import type { Database } from "../core/sqlite.js";
import { toIbackupError } from "../core/system-errors.js";
import { typedPath } from "../core/typed-path.js";
import { Reading } from "../store/reading.js";
import { type ResolvedBackup, resolveBackup } from "../store/resolve.js";
import { ADDRESS_BOOK, readAddressBook } from "./address-book.js";
import type { Contact } from "./contact.js";
import { CONTACT_PHOTOS, type Photos, photosIn } from "./photos.js";

const BOOK_NAME = /^AddressBook(?:\.sqlitedb|-v\d+\.abcddb)$/;
const VCARD_NAME = /^[^.].*\.(?:vcf|vcard)$/is;
/** A little under the longest string that Node.js makes. */
const LARGEST_VCARD_FILE = 500 * 1024 ** 2;
const hint =
  "Name a .vcf file, another backup, a phone's AddressBook.sqlitedb, or a Mac's AddressBook folder or .abcddb file.";

/** What reading a named address book may need. */
export interface BookContext {
  unlocker: Unlocker;
  /** Takes a backup that must stay open for as long as its pictures are wanted. */
  own(resource: { close(): void }): unknown;
  /** With a `problem` if the book is damaged. */
  warn(message: string, problem?: BackupProblem): void;
}

export async function contactsInBackup(backup: Backup): Promise<Contact[]> {
  const file = backup.findFile(ADDRESS_BOOK.domain, ADDRESS_BOOK.path);
  return file ? readAndClose(await backup.openDatabase(file), photosInBackup(backup)) : [];
}

export function photosInBackup(backup: Backup, onDamage?: (error: unknown) => void): Photos | undefined {
  const file = backup.findFile(CONTACT_PHOTOS.domain, CONTACT_PHOTOS.path);
  return file && photosIn(() => backup.openDatabase(file), onDamage);
}

/** The address books that belong to a bare database: beside it, or where a phone or a Mac keeps them. */
export async function contactsNear(databasePath: string): Promise<Contact[]> {
  const folders = [".", "../AddressBook", "../Application Support/AddressBook"];
  const contacts: Contact[][] = [];
  for (const path of folders.flatMap((folder) => booksIn(join(dirname(databasePath), folder))))
    contacts.push(await readBook(path));
  return contacts.flat();
}

/** Where the contacts are that a person named: by a path, or as a backup is named. */
export function locateContacts(text: string, store: string): ResolvedBackup {
  const path = typedPath(text);
  try {
    if (text.trim() && !isBackupFolder(path) && filesAt(path).length > 0) return { path };
    return resolveBackup(text, { store, copiesToo: true });
  } catch (cause) {
    if (!hasCode(cause, "NOT_FOUND")) throw toIbackupError(cause, path);
    const message = `There is no address book at ${path}, and no backup called "${text}".`;
    throw new IbackupError("NOT_FOUND", message, { hint, cause });
  }
}

/** The contacts at a path from `locateContacts`. */
export async function contactsAt(path: string, context: BookContext): Promise<Contact[]> {
  try {
    const contacts = await (isBackupFolder(path) ? ofOtherBackup : ofFiles)(path, context);
    if (!contacts.some(({ addresses }) => addresses.length > 0))
      context.warn(`${path} has no card with both a name and a number or e-mail address.`);
    return contacts;
  } catch (cause) {
    if (!isCorruption(cause)) throw toIbackupError(cause, path);
    throw notABook(path, cause);
  }
}

const notABook = (path: string, cause?: unknown): IbackupError =>
  new IbackupError("MALFORMED_DATA", `${path} is damaged, or is not an address book.`, { hint, cause });

async function ofOtherBackup(path: string, { unlocker, own, warn }: BookContext): Promise<Contact[]> {
  const reader = await BackupReader.open(path, unlocker.asking(path), { byName: true });
  own(reader);
  const entry = reader.find(ADDRESS_BOOK.domain, ADDRESS_BOOK.path);
  if (!entry) throw new IbackupError("NOT_FOUND", `The backup ${path} has no address book.`, { hint });
  const open = new Backup(reader);
  const resolved = resolveBackup(path, { store: dirname(path), copiesToo: true });
  return Reading.run({ ...resolved, open }, unlocker, undefined, async (reading) => {
    await reading.check(ADDRESS_BOOK);
    for (const { message } of reading.report.warnings) warn(message);
    for (const problem of reading.report.problems) warn(`${path}: ${problem.message}`, problem);
    return contactsInBackup(open);
  });
}

async function ofFiles(path: string, context: BookContext): Promise<Contact[]> {
  const contacts: Contact[][] = [];
  for (const file of filesAt(path))
    contacts.push(await (isSqliteFile(file) ? readBook(file) : readVcardFile(file, context)));
  return contacts.flat();
}

async function readVcardFile(path: string, { warn }: BookContext): Promise<Contact[]> {
  const { looksLikeVcards, readVcards } = await import("./vcard-reader.js");
  if (statSync(path).size > LARGEST_VCARD_FILE) {
    throw new IbackupError("MALFORMED_DATA", `${path} is over 500 MiB, the most that a .vcf file may be.`, {
      hint: "Save the contacts in several files, and name their folder.",
    });
  }
  const bytes = readFileSync(path);
  if (bytes.length === 0) throw new IbackupError("MALFORMED_DATA", `${path} is empty.`, { hint });
  if (!looksLikeVcards(bytes)) throw notABook(path);
  const { contacts, isWhole } = readVcards(bytes);
  if (!isWhole) warn(`${path} has a card without an end, so it may be cut short and lack some names.`);
  return contacts;
}

/** A Mac's folder has a database for each account, and Outlook saves a file for each person. */
function filesAt(path: string): string[] {
  if (!existsSync(path)) return [];
  if (!statSync(path).isDirectory()) return [path];
  const books = booksIn(path);
  const cards = namesIn(path).filter((name) => VCARD_NAME.test(name));
  return books.length > 0 ? books : cards.sort().map((name) => join(path, name));
}

function booksIn(folder: string): string[] {
  const sources = namesIn(join(folder, "Sources"))
    .sort()
    .map((name) => join(folder, "Sources", name));
  return [folder, ...sources].flatMap((place) =>
    namesIn(place)
      .filter((name) => BOOK_NAME.test(name))
      .map((name) => join(place, name)),
  );
}

async function readBook(path: string): Promise<Contact[]> {
  const images = join(dirname(path), basename(CONTACT_PHOTOS.path));
  const photos = existsSync(images) ? photosIn(() => openLiveFile(images)) : undefined;
  return readAndClose(await openLiveFile(path), photos);
}

function readAndClose(database: Database, photos: Photos | undefined): Contact[] {
  try {
    return readAddressBook(database, photos);
  } finally {
    database.close();
  }
}
