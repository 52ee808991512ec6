import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import type Sqlite from "better-sqlite3";
import { IbackupError } from "./errors.js";

export type Database = Sqlite.Database;

let Driver: typeof Sqlite | undefined;

/**
 * Lets `file:…?immutable=1` names work. SQLite reads this once, when it is first loaded,
 * and only the main thread can set it.
 */
export function allowSqliteUris(): void {
  process.env.SQLITE_USE_URI ??= "1";
}

/** Opens a database, loading the native module on first use. */
export function openDatabase(name: string | Buffer, options?: Sqlite.Options): Database {
  Driver ??= loadDriver();
  return new Driver(name, options);
}

function loadDriver(): typeof Sqlite {
  allowSqliteUris();
  const require = createRequire(import.meta.url);
  try {
    const { version }: { version: string } = require("better-sqlite3/package.json");
    // Loading it would crash the process.
    if (Number.parseInt(version, 10) >= 13 && Number(process.versions.napi) < 10)
      throw new Error(`better-sqlite3 ${version} needs Node-API 10.`);
    const driver: typeof Sqlite = require("better-sqlite3");
    // The binary loads with the first database, where its failure could pass for that database's.
    new driver(":memory:").close();
    return driver;
  } catch (cause) {
    const repair = join(dirname(require.resolve("#package")), "scripts", "sqlite.js");
    throw new IbackupError("UNSUPPORTED", `SQLite is not installed for Node.js ${process.versions.node}.`, {
      hint: `To install it, run: node "${repair}"`,
      cause,
    });
  }
}
