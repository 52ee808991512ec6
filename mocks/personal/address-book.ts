import { openDatabase } from "../../src/core/sqlite.js";
import { serializeAsWal } from "./wal-image.js";

export interface Card {
  name: string;
  /** Numbers as a person would type them, and e-mail addresses. */
  addresses: readonly string[];
}

const PROPERTY = { phone: 3, email: 4 } as const;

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
    INSERT INTO ABMultiValueLabel VALUES ('_$!<Home>!$_');`);
  const addPerson = database.prepare("INSERT INTO ABPerson (First) VALUES (?)");
  const addValue = database.prepare("INSERT INTO ABMultiValue VALUES (NULL, ?, ?, 1, ?)");
  for (const { name, addresses } of cards) {
    const person = addPerson.run(name).lastInsertRowid;
    for (const address of addresses) {
      addValue.run(person, address.includes("@") ? PROPERTY.email : PROPERTY.phone, address);
    }
  }
  return serializeAsWal(database);
}
