import { IbackupError, messageOf } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import { isBinaryPlist } from "../../plist/parse.js";
import { asBuffer, asDate, asString } from "../../plist/values.js";
import { type BackupFileType, type Entry, isFileId, typeOfMode } from "../entry.js";
import type { Selection } from "../file-filter.js";
import { backupProblem, manifestDamage, type ProblemListener } from "../problems.js";
import { isCorruption } from "../sqlite-file.js";
import { decodeFileRecord } from "./file-record.js";
import type { Manifest } from "./manifest.js";

const SELECT = "SELECT rowid, fileID, domain, relativePath, flags, file FROM Files";
type Row = [rowid: number, id: unknown, domain: unknown, path: unknown, flags: unknown, record: unknown];

/** The higher bits of `flags` are the phone's working state. */
const TYPE_BITS = 7;
const TYPE_OF_FLAGS: Readonly<Record<number, BackupFileType>> = { 1: "file", 2: "directory", 4: "symlink" };

/** Manifest.db, of iOS 10 and later. */
export class SqliteManifest implements Manifest {
  readonly name = "Manifest.db";
  readonly sealed: boolean;
  readonly version: number;
  readonly #database: Database;
  readonly #rowWithId: (id: string) => Row | undefined;
  /** The driver refuses to close a database while one of these is unfinished. */
  readonly #cursors = new Set<Iterator<Row>>();
  /** Stands in for the index of ids once that has proved damaged. */
  #salvagedRowids: Map<unknown, number> | undefined;

  /** Takes over `database`, and closes it if it is of no use. */
  constructor(database: Database) {
    this.#database = database;
    try {
      // With this, SQLite reads what is left of a truncated file. The connection stays read-only.
      database.unsafeMode().pragma("writable_schema = ON");
      database.pragma("cache_size = -4096");
      const statement = database.prepare<[string], Row>(`${SELECT} WHERE fileID = ?`).raw();
      this.#rowWithId = (id) => statement.get(id);
      this.version = Number(database.pragma("user_version", { simple: true }));
      this.sealed = hasEncryptedRecords(database);
    } catch (error) {
      database.close();
      if (!isCorruption(error) && errnoOf(error) !== "SQLITE_ERROR") throw error;
      throw manifestDamage(`Manifest.db is garbled (${messageOf(error)}), so no file can be listed.`);
    }
  }

  *entries(
    selection: Selection,
    onProblem: ProblemListener,
    isStored?: (id: string) => boolean,
  ): Generator<Entry> {
    let nameless = 0;
    for (const row of this.#rows(selection, onProblem)) {
      const [, id, domain, path, , record] = row;
      const isBlank = domain === null && path === null && record === null;
      if (isBlank && typeof id === "string" && isStored?.(id) === false) continue;
      if (typeof domain !== "string" || typeof path !== "string") nameless++;
      else if (selection.matches(domain, path)) {
        const entry = toEntry(row);
        if (this.sealed) entry.garbled = false;
        // With neither id nor record, the names are noise too.
        if (entry.garbled && !isFileId(entry.id)) nameless++;
        else yield entry;
      }
    }
    if (nameless > 0)
      onProblem(backupProblem("bad-manifest", `Manifest.db has rows without a name (${nameless}).`));
  }

  findById(id: string): Entry | undefined {
    try {
      const row = this.#rowWithId(id);
      return row && toEntry(row);
    } catch (error) {
      throwUnlessCorruption(error);
    }
    if (!this.#salvagedRowids) {
      this.#salvagedRowids = new Map();
      for (const [rowid, fileId] of this.#rowsAroundDamage(-1)) this.#salvagedRowids.set(fileId, rowid);
    }
    const [row] = this.#salvagedRowids.has(id)
      ? this.#query("WHERE rowid = ?", [this.#salvagedRowids.get(id)])
      : [];
    if (row) return toEntry(row);
    throw manifestDamage(
      "Manifest.db is cut short or garbled, and the file is not in the part that is left.",
    );
  }

  check(onProblem: ProblemListener, quick = false): void {
    let verdict: unknown;
    try {
      verdict = this.#database.pragma(quick ? "quick_check(1)" : "integrity_check(1)", { simple: true });
    } catch (error) {
      throwUnlessCorruption(error);
      verdict = messageOf(error);
    }
    if (verdict === "ok") return;
    const reason = String(verdict).split("\n").at(-1);
    onProblem(backupProblem("bad-manifest", `Manifest.db fails SQLite's check (${reason}).`));
  }

  close(): void {
    for (const cursor of this.#cursors) cursor.return?.();
    this.#database.close();
  }

  *#rows(
    { domainsLike, pathsLike }: Pick<Selection, "domainsLike" | "pathsLike">,
    onProblem: ProblemListener,
  ): Generator<Row> {
    // The subquery scans a column's index, which is a tenth the size of the table.
    const [column, likes] = pathsLike.length > 0 ? ["relativePath", pathsLike] : ["domain", domainsLike];
    const anyLike = likes.map(() => `${column} LIKE ?`).join(" OR ");
    const where = anyLike && `WHERE rowid IN (SELECT rowid FROM Files WHERE ${anyLike})`;
    let last = -1;
    try {
      for (const row of this.#query(where, likes)) {
        [last] = row;
        yield row;
      }
    } catch (error) {
      throwUnlessCorruption(error);
      // If only that index is damaged, the table still has every file.
      if (where && last === -1) return yield* this.#rows({ domainsLike: [], pathsLike: [] }, onProblem);
      onProblem(
        backupProblem("bad-manifest", "Manifest.db is cut short or garbled; some files may not be listed."),
      );
      yield* this.#rowsAroundDamage(last);
    }
  }

  /** Steps over pages that cannot be read, in strides that grow slowly so as to miss few rows after them. */
  *#rowsAroundDamage(after: number): Generator<Row> {
    for (let last = after, skip = 0; skip < Number.MAX_SAFE_INTEGER; skip += 1 + Math.floor(skip / 64)) {
      try {
        for (const row of this.#query("WHERE rowid > ?", [last + skip])) {
          if (row[0] <= last) continue;
          [last, skip] = [row[0], 0];
          yield row;
        }
        return;
      } catch (error) {
        throwUnlessCorruption(error);
      }
    }
  }

  *#query(where: string, values: unknown[]): Generator<Row> {
    const cursor = this.#database
      .prepare<unknown[], Row>(`${SELECT} ${where} ORDER BY rowid`)
      .raw()
      .iterate(...values);
    this.#cursors.add(cursor);
    try {
      yield* cursor;
    } finally {
      this.#cursors.delete(cursor);
    }
    if (!this.#database.open)
      throw new IbackupError("INVALID_ARGUMENT", "The backup was closed while its files were being listed.");
  }
}

function throwUnlessCorruption(error: unknown): void {
  if (!isCorruption(error)) throw toIbackupError(error);
}

function toEntry([, id, domain, path, flags, blob]: Row): Entry {
  const record = Buffer.isBuffer(blob) ? decodeFileRecord(blob) : undefined;
  return {
    domain: asString(domain) ?? "",
    path: asString(path) ?? "",
    id: asString(id) ?? "",
    type: TYPE_OF_FLAGS[Number(flags) & TYPE_BITS] ?? typeOfMode(record?.mode ?? 0) ?? "file",
    size: Math.max(0, record?.size ?? 0),
    modifiedAt: record?.modified === undefined ? null : (asDate(new Date(record.modified * 1000)) ?? null),
    linkTarget: record?.linkTarget,
    digest: record?.digest,
    wrappedKey: record?.wrappedKey,
    garbled: !record,
  };
}

/** iOS 10.0 encrypted each record by itself, in a way that no later version kept. */
function hasEncryptedRecords(database: Database): boolean {
  const first = (sql: string): unknown => {
    try {
      return database.prepare(sql).pluck().get();
    } catch {
      return undefined;
    }
  };
  if (!first("SELECT 1 FROM Properties WHERE key = 'passwordHash'")) return false;
  const record = asBuffer(first("SELECT CAST(file AS BLOB) FROM Files"));
  return record !== undefined && !isBinaryPlist(record);
}
