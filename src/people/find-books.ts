import { existsSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Backup } from "../backup/backup.js";
import { isCorruption } from "../backup/sqlite-file.js";
import { openLiveFile } from "../backup/sqlite-live.js";
import { readPart } from "../backup/stored-file.js";
import { IbackupError } from "../core/errors.js";
import { namesIn } from "../core/files.js";
import type { Database } from "../core/sqlite.js";
import { toIbackupError } from "../core/system-errors.js";
import { ADDRESS_BOOK, type Contact, readAddressBook } from "./address-book.js";
import { CONTACT_PHOTOS, type Photos, photosIn } from "./photos.js";
import { looksLikeVcards, readVcards } from "./vcard-reader.js";

const BOOK_NAME = /^AddressBook(?:\.sqlitedb|-v\d+\.abcddb)$/;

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
  return readBooks(folders.flatMap((folder) => booksIn(join(dirname(databasePath), folder))));
}

/** The address book that the user named: a file, or a Mac's folder with one for each account. */
export async function contactsAt(path: string): Promise<Contact[]> {
  const hint = "Name a phone's AddressBook.sqlitedb, or a Mac's AddressBook folder or .abcddb file.";
  const books = existsSync(path) ? (statSync(path).isDirectory() ? booksIn(path) : [path]) : [];
  if (books.length === 0)
    throw new IbackupError("NOT_FOUND", `There is no address book at ${path}.`, { hint });
  try {
    return await readBooks(books);
  } catch (cause) {
    if (!isCorruption(cause)) throw toIbackupError(cause, path);
    throw new IbackupError("MALFORMED_DATA", `${path} is damaged, or is not an address book.`, {
      hint,
      cause,
    });
  }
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

async function readBooks(paths: readonly string[]): Promise<Contact[]> {
  const books: Contact[][] = [];
  for (const path of paths) {
    const images = join(dirname(path), basename(CONTACT_PHOTOS.path));
    const photos = existsSync(images) ? photosIn(() => openLiveFile(images)) : undefined;
    if (looksLikeVcards(readPart(path, 0, 4096))) books.push(readVcards(readFileSync(path)).contacts);
    else books.push(readAndClose(await openLiveFile(path), photos));
  }
  return books.flat();
}

function readAndClose(database: Database, photos: Photos | undefined): Contact[] {
  try {
    return readAddressBook(database, photos);
  } finally {
    database.close();
  }
}
