import { createRequire } from "node:module";
import type Sqlite from "better-sqlite3";

export type Database = Sqlite.Database;

/**
 * Lets `file:…?immutable=1` names work. SQLite reads this once, when it is first loaded,
 * and only the main thread can set it.
 */
export function allowSqliteUris(): void {
  process.env.SQLITE_USE_URI ??= "1";
}

/** Opens a database, loading the native module on first use. */
export function openDatabase(name: string | Buffer, options?: Sqlite.Options): Database {
  allowSqliteUris();
  const require = createRequire(import.meta.url);
  const Driver: typeof Sqlite = require("better-sqlite3");
  return new Driver(name, options);
}
