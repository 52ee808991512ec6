import { closeSync, openSync, rmSync, statSync } from "node:fs";
import { flushFolder, ifPresent, PRIVATE_FILE } from "../../core/files.js";
import { type Database, openDatabase } from "../../core/sqlite.js";
import type { PhoneLayout } from "../../store/layout.js";
import { type Contents, checksumPath, damageError, noteDamage, writeChecksum } from "./checksum.js";
import { examine, type Finding, measure } from "./examine.js";
import { ensureTables, explainIndexError, LONG_WAIT_MS, writeState } from "./index-file.js";
import { lockIndex } from "./index-lock.js";

export interface WriteOptions {
  /** The owner has asked for this index, so a lost one is begun anew, and a lost checksum replaced. */
  mayStartOver?: boolean | undefined;
  /** Rewrite the file afterwards: pages that stay in use can have old bytes in their unused space. */
  vacuum?: boolean | undefined;
  /** Hears that the new checksum vouches for less than it seems to. */
  onWarning?: ((message: string) => void) | undefined;
  signal?: AbortSignal | undefined;
}

/** Runs `write` in one transaction, on the index or on a new one. It is checked before, and gets a checksum after. */
export async function writeIndex<T>(
  layout: PhoneLayout,
  write: (database: Database) => Promise<T>,
  options: WriteOptions = {},
): Promise<T> {
  const path = layout.messageIndex;
  let unlock: (() => void) | undefined;
  try {
    unlock = await lockIndex(layout, options.signal);
    const before = await admit(path, await examine(path, options.signal), options);
    writeChecksum(path, { contents: before, writing: true });
    noteDamage(path, undefined);
    const result = await transact(path, write, options).catch(async (error: unknown) => {
      await recordAsBefore(layout, before).catch(() => {});
      throw error;
    });
    writeChecksum(path, { contents: await measure(path), writing: false });
    return result;
  } catch (error) {
    throw explainIndexError(error, path);
  } finally {
    unlock?.();
  }
}

/** What the index holds, if it may be written to. */
async function admit(path: string, found: Finding, options: WriteOptions): Promise<Contents | undefined> {
  const warn = (text: string): void => options.onWarning?.(`The message index ${path} ${text}`);
  if (found.status === "none") return undefined;
  if (found.status === "unvouched")
    warn(`was checked only for its structure, because ${found.why}. It has a checksum from now on.`);
  if (found.status !== "damaged") return found.contents;
  if (!options.mayStartOver || found.kind === "content") {
    noteDamage(path, found);
    throw damageError(path, found);
  }
  if (found.kind === "lost") {
    warn(`${found.what}, so a new one is begun. It lacks the messages that only the old one had.`);
    return undefined;
  }
  warn(`${found.what}, so it was checked only for its structure. It has a checksum from now on.`);
  return measure(path);
}

async function transact<T>(
  path: string,
  write: (database: Database) => Promise<T>,
  { vacuum }: WriteOptions,
): Promise<T> {
  closeSync(openSync(path, "a", PRIVATE_FILE));
  const database = openDatabase(path, { timeout: LONG_WAIT_MS });
  try {
    // EXTRA, so that no power cut brings the journal back and undoes a commit that has its checksum.
    database.exec(`
      PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -8192;
      PRAGMA synchronous = EXTRA; BEGIN IMMEDIATE`);
    ensureTables(database, path);
    writeState(database, "has-checksum", "yes");
    const result = await write(database);
    database.exec("COMMIT");
    if (vacuum) database.exec("PRAGMA temp_store = DEFAULT; VACUUM");
    return result;
  } finally {
    database.close();
  }
}

/** After a write that failed. If it has left other bytes, the checksum goes on saying so. */
async function recordAsBefore({ messageIndex: path, state }: PhoneLayout, before?: Contents): Promise<void> {
  if (before) {
    if ((await measure(path)).sha256 === before.sha256)
      writeChecksum(path, { contents: before, writing: false });
  } else if (!ifPresent(() => statSync(path).size)) {
    rmSync(path, { force: true });
    flushFolder(state);
    rmSync(checksumPath(path));
  }
}
