import { openDatabase } from "../../src/core/sqlite.js";
import { encodePng } from "./png.js";
import { serializeAsWal } from "./wal-image.js";

export interface Card {
  name: string;
  /** Numbers as a person would type them, and e-mail addresses. */
  addresses: readonly string[];
  /** The colour behind the figure in its picture, if it has one. */
  portrait?: readonly [red: number, green: number, blue: number];
}

const PROPERTY = { phone: 3, email: 4 } as const;
const LABEL = { home: 1, mobile: 2 } as const;
const PORTRAIT_SIZE = 96;

/** An AddressBook.sqlitedb. */
export function buildAddressBook(cards: readonly Card[]): Buffer {
  const database = openDatabase(":memory:");
  database.exec(`
    CREATE TABLE ABPerson (
      ROWID INTEGER PRIMARY KEY AUTOINCREMENT, First TEXT, Middle TEXT, Last TEXT, Prefix TEXT, Suffix TEXT,
      Nickname TEXT, Organization TEXT, Kind INTEGER DEFAULT 0, StoreID INTEGER DEFAULT 0,
      PersonLink INTEGER DEFAULT -1, IsPreferredName INTEGER DEFAULT 1);
    CREATE TABLE ABMultiValue (
      UID INTEGER PRIMARY KEY, record_id INTEGER, property INTEGER, label INTEGER, value TEXT);
    CREATE TABLE ABMultiValueLabel (value TEXT, UNIQUE (value));
    INSERT INTO ABMultiValueLabel VALUES ('_$!<Home>!$_'), ('_$!<Mobile>!$_');`);
  const addPerson = database.prepare("INSERT INTO ABPerson (First) VALUES (?)");
  const addValue = database.prepare("INSERT INTO ABMultiValue VALUES (NULL, ?, ?, ?, ?)");
  for (const { name, addresses } of cards) {
    const person = addPerson.run(name).lastInsertRowid;
    for (const address of addresses) {
      const [property, label] = address.includes("@")
        ? [PROPERTY.email, LABEL.home]
        : [PROPERTY.phone, LABEL.mobile];
      addValue.run(person, property, label, address);
    }
  }
  return serializeAsWal(database);
}

/** The AddressBookImages.sqlitedb that goes with the same cards. */
export function buildContactPhotos(cards: readonly Card[]): Buffer {
  const database = openDatabase(":memory:");
  database.exec("CREATE TABLE ABThumbnailImage (record_id INTEGER, format INTEGER, data BLOB)");
  const add = database.prepare("INSERT INTO ABThumbnailImage VALUES (?, 0, ?)");
  for (const [i, { portrait }] of cards.entries()) if (portrait) add.run(i + 1, drawPortrait(portrait));
  return serializeAsWal(database);
}

/** A pale head and shoulders. */
function drawPortrait(colour: readonly number[]): Buffer {
  const pixels = Uint8Array.from({ length: PORTRAIT_SIZE ** 2 * 3 }, (_, i) => {
    const [x, y] = [Math.floor(i / 3) % PORTRAIT_SIZE, Math.floor(i / 3 / PORTRAIT_SIZE)];
    const depth = Math.max(18 - Math.hypot(x - 48, y - 38), 36 - Math.hypot(x - 48, y - 98));
    const behind = colour[i % 3] ?? 0;
    return behind + (255 - behind) * 0.85 * Math.min(1, Math.max(0, depth));
  });
  return encodePng(PORTRAIT_SIZE, PORTRAIT_SIZE, pixels);
}
