import { closeSync, existsSync, openSync, renameSync, rmSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import type { WrappingKey } from "../../backup/keys/class-keys.js";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { readChunks } from "../../backup/stored-file.js";
import { flushFolder, ifPresent, makePrivateFolder, PRIVATE_FILE } from "../../core/files.js";
import { PrivateDatabase } from "../../core/private-database.js";
import { type Database, openDatabase } from "../../core/sqlite.js";
import type { PhoneLayout } from "../../store/layout.js";
import { checkFiles, notedFiles } from "./check-files.js";
import {
  type Contents,
  checksumPath,
  damageError,
  draftPath,
  journalPath,
  noteDamage,
  readChecksum,
  writeChecksum,
} from "./checksum.js";
import { examine, type Finding, measure } from "./examine.js";
import { FileKeeper } from "./file-keeper.js";
import { explainIndexError, type IndexSummary, LONG_WAIT_MS, notesOf, readSummary } from "./index-file.js";
import { lockIndex } from "./index-lock.js";
import { keptDraft, keptFolder, keptOnDisk, removeUnlisted, unlisted } from "./kept-files.js";
import { seal, unseal } from "./sealed.js";
import { upgrade, writeState } from "./tables.js";

export interface WriteOptions {
  /** Opens a sealed index. */
  unlocker?: Unlocker | undefined;
  /** What to seal it under from now on, given how it is now. Nothing leaves that as it is. */
  lock?:
    | ((protection: IndexSummary["protection"] | undefined) => Promise<WrappingKey | undefined>)
    | undefined;
  /** The owner has asked for this index, so a lost one is begun anew, and a lost checksum replaced. */
  mayStartOver?: boolean | undefined;
  /** Rewrite the file afterwards: pages that stay in use can have old bytes in their unused space. */
  vacuum?: boolean | undefined;
  /** Hears that the new checksum vouches for less than it seems to, and what else the owner should know. */
  onWarning?: ((message: string) => void) | undefined;
  signal?: AbortSignal | undefined;
}

export type Write<T> = (database: Database, files: FileKeeper) => Promise<T>;

/** Runs `write` in one transaction, on the index or on a new one. It is checked before, and gets a checksum after. */
export async function writeIndex<T>(
  layout: PhoneLayout,
  write: Write<T>,
  options: WriteOptions = {},
): Promise<T> {
  const path = layout.messageIndex;
  let unlock: (() => void) | undefined;
  try {
    unlock = await lockIndex(layout, options.signal);
    const before = await admit(path, await examine(path, options.signal), options);
    const checksum = readChecksum(path);
    const wasInterrupted = typeof checksum === "object" && checksum.writing;
    // The files of a first write that was killed are only copies.
    if (!before && !(wasInterrupted && !checksum.contents)) setAside(path, unlisted(path, []), options);
    writeChecksum(path, { contents: before, writing: true });
    noteDamage(path, undefined);
    const [result, files] = await transact(path, write, wasInterrupted, options).catch(
      async (error: unknown) => {
        await recordAsBefore(layout, before, wasInterrupted).catch(() => {});
        throw error;
      },
    );
    removeUnlisted(path, files);
    writeChecksum(path, { contents: await measure(path), writing: false });
    await checkFiles(
      path,
      notedFiles(path).filter((name) => files.includes(name)),
    );
    return result;
  } catch (error) {
    throw explainIndexError(error, path);
  } finally {
    unlock?.();
  }
}

/** Attachments that the index does not list, and no write of it left, may be all that remains of a lost or later one. */
function setAside(path: string, files: readonly string[], { onWarning }: WriteOptions): void {
  if (files.length === 0) return;
  const aside = `${keptFolder(path)}.${Date.now()}`;
  makePrivateFolder(aside);
  for (const file of files) renameSync(file, join(aside, basename(file)));
  flushFolder(aside);
  onWarning?.(`The attachments that another message index kept are now in ${aside}.`);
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

/** Gives also the names of the files that the index keeps. */
async function transact<T>(
  path: string,
  write: Write<T>,
  wasInterrupted: boolean,
  options: WriteOptions,
): Promise<[T, string[]]> {
  const { database, sealing } = await openForWriting(path, options);
  let isUnderWay = false;
  try {
    // What a killed write leaves can be plaintext, or a link to a snapshot's file. SQLite has undone what it could.
    for (const leftover of [keptDraft(path), draftPath(path), ...(sealing ? [journalPath(path)] : [])])
      rmSync(leftover, { force: true });
    // EXTRA, so that no power cut brings the journal back and undoes a commit that has its checksum.
    database.exec(`
      PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -8192;
      PRAGMA synchronous = ${sealing ? "OFF" : "EXTRA"}; BEGIN IMMEDIATE`);
    upgrade(database, path);
    writeState(database, "has-checksum", "yes");
    // Nothing has flushed the files of an interrupted write, so a name no longer vouches for their bytes.
    if (wasInterrupted) removeUnlisted(path, notesOf(database).files);
    else setAside(path, unlisted(path, notesOf(database).files), options);
    isUnderWay = true;
    const files = new FileKeeper(database, path, sealing !== undefined, options.signal);
    const result = await write(database, files);
    await files.finish();
    database.exec("COMMIT");
    if (options.vacuum) database.exec("PRAGMA temp_store = DEFAULT; VACUUM");
    const notes = { ...notesOf(database) };
    if (sealing) seal(path, sealing.copy, sealing.lock, notes);
    isUnderWay = false;
    return [result, notes.files];
  } finally {
    (sealing?.copy ?? database).close();
    if (isUnderWay) giveRoomBack(path);
  }
}

/** After a write that failed, perhaps on a full disk and perhaps after its commit. The next write does what this cannot. */
function giveRoomBack(path: string): void {
  try {
    removeUnlisted(path, readSummary(path)?.files ?? []);
  } catch {}
}

async function openForWriting(
  path: string,
  options: WriteOptions,
): Promise<{ database: Database; sealing?: { copy: PrivateDatabase; lock: WrappingKey } }> {
  const protection = readSummary(path)?.protection;
  const lock = await options.lock?.(protection);
  if (protection === "sealed") {
    const unlocker = (options.unlocker ?? new Unlocker(undefined)).asking("the message index");
    const { copy, keys } = await unseal(path, unlocker);
    return { database: copy.database, sealing: { copy, lock: lock ?? keys.wrapping() } };
  }
  if (lock) {
    const copy = await PrivateDatabase.of(existsSync(path) ? readChunks(path) : []);
    return { database: copy.database, sealing: { copy, lock } };
  }
  closeSync(openSync(path, "a", PRIVATE_FILE));
  return { database: openDatabase(path, { timeout: LONG_WAIT_MS }) };
}

/** After a write that failed. If it has left other bytes, the checksum goes on saying so. */
async function recordAsBefore(
  { messageIndex: path, state }: PhoneLayout,
  before: Contents | undefined,
  writing: boolean,
): Promise<void> {
  if (before) {
    if ((await measure(path)).sha256 === before.sha256) writeChecksum(path, { contents: before, writing });
  } else if (!ifPresent(() => statSync(path).size) && keptOnDisk(path).next().done) {
    rmSync(path, { force: true });
    flushFolder(state);
    rmSync(checksumPath(path));
  }
}
