import { type Database, openDatabase } from "../../src/core/sqlite.js";
import type { Entry } from "./entry.js";
import type { Keybag } from "./keybag.js";
import { FLAGS, type Recorded, type Row, readRecord, writeRecord } from "./records.js";

const PAGE_SIZE = 4096;
const JOURNAL_BYTES = { start: 18, end: 20, rollback: 1, wal: 2 } as const;

const TABLES = `
  PRAGMA page_size = ${PAGE_SIZE};
  PRAGMA user_version = 2;
  CREATE TABLE Files (fileID TEXT PRIMARY KEY, domain TEXT, relativePath TEXT, flags INTEGER, file BLOB);
  CREATE TABLE Properties (key TEXT PRIMARY KEY, value BLOB);`;
const INDEXES = `
  CREATE INDEX IF NOT EXISTS FilesDomainIdx ON Files(domain);
  CREATE INDEX IF NOT EXISTS FilesRelativePathIdx ON Files(relativePath);
  CREATE INDEX IF NOT EXISTS FilesFlagsIdx ON Files(flags);`;

export type Entries = ReadonlyMap<string, Entry>;

/** Manifest.db in memory. It can be brought up to date by writing only the rows that changed. */
export class ManifestDatabase {
  readonly keybag: Keybag | undefined;
  readonly #database: Database = openDatabase(":memory:").exec(TABLES);
  #entries: Entries = new Map();

  constructor(keybag: Keybag | undefined) {
    this.keybag = keybag;
  }

  /** Gives the bytes of the file, not yet encrypted. `entries` must not change afterwards. */
  update(entries: Entries): Buffer {
    const put = this.#database.prepare("INSERT OR REPLACE INTO Files VALUES (?, ?, ?, ?, ?)");
    const remove = this.#database.prepare("DELETE FROM Files WHERE fileID = ?");
    this.#database.transaction(() => {
      for (const id of this.#entries.keys()) if (!entries.has(id)) remove.run(id);
      for (const entry of entries.values()) {
        if (this.#entries.get(entry.id) === entry) continue;
        put.run(entry.id, entry.domain, entry.path, FLAGS[entry.kind], writeRecord(entry, this.keybag));
      }
      this.#database.exec(INDEXES);
    })();
    this.#entries = entries;
    return this.#database.serialize().fill(JOURNAL_BYTES.wal, JOURNAL_BYTES.start, JOURNAL_BYTES.end);
  }

  close(): void {
    this.#database.close();
  }
}

/** Reads a decrypted Manifest.db, changing its header. Throws if it is not one. */
export function readDatabase(bytes: Buffer): Map<string, Recorded> {
  const pages = bytes.subarray(0, bytes.length - (bytes.length % PAGE_SIZE === 16 ? 16 : 0));
  const database = openDatabase(pages.fill(JOURNAL_BYTES.rollback, JOURNAL_BYTES.start, JOURNAL_BYTES.end));
  try {
    const records = new Map<string, Recorded>();
    for (const row of database.prepare<[], Row>("SELECT * FROM Files").iterate()) {
      records.set(row.fileID, readRecord(row));
    }
    return records;
  } finally {
    database.close();
  }
}
