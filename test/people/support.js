import { readFileSync } from "node:fs";
import { basename, join } from "node:path";
import Database from "better-sqlite3";
import { onTestFinished } from "vitest";
import { openBackup } from "../../src/backup/backup.js";
import { UDID, writeBackup } from "../support/backup-fixture.js";
import { samplePath } from "../support/needs.js";
import { scratch } from "../support/scratch.js";

export const inHome = (path, content) => ({ domain: "HomeDomain", path: `Library/${path}`, content });

export const sampleBook = () =>
  ["messages/addressbook/AddressBook", "conversations/contact-photos-ios15/AddressBookImages"]
    .flatMap((stem) => [`${stem}.sqlitedb`, `${stem}.sqlitedb-wal`])
    .map((path) => inHome(`AddressBook/${basename(path)}`, readFileSync(samplePath(path))));

/** A backup of only these files. */
export const folderOf = (files, options) => writeBackup(join(scratch(), UDID), files, options);

/** The same, open until the test ends. */
export async function backupOf(files, options) {
  const backup = await openBackup(folderOf(files, options), options);
  onTestFinished(() => backup.close());
  return backup;
}

/** A database's bytes after some SQL: a new one, or a copy of `bytes`. */
export function withSql(sql, bytes) {
  const database = new Database(bytes ? Buffer.from(bytes).fill(1, 18, 20) : ":memory:");
  try {
    return database.exec(sql).serialize();
  } finally {
    database.close();
  }
}

export const messagesOf = (problems) => problems.map(({ message }) => message);
