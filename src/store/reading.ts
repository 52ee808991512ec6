import { Backup } from "../backup/backup.js";
import { type Entry, type FileName, fileIdOf } from "../backup/entry.js";
import type { Selection } from "../backup/file-filter.js";
import type { Unlocker } from "../backup/keys/unlocker.js";
import {
  type BackupProblem,
  backupProblem,
  DamageError,
  fileProblem,
  problemOf,
  type ReadReport,
} from "../backup/problems.js";
import { BackupReader } from "../backup/reader.js";
import { runAroundDamage } from "../backup/sqlite-damage.js";
import { COMPANION_SUFFIXES, isCorruption } from "../backup/sqlite-file.js";
import { type Columns, Schema } from "../backup/sqlite-schema.js";
import { selectWanted, type Wanted } from "../backup/wanted.js";
import { hasCode, IbackupError, messageOf } from "../core/errors.js";
import type { Database } from "../core/sqlite.js";
import { errnoOf, toIbackupError } from "../core/system-errors.js";
import { payloadChecksums, recordedAt } from "./checksums.js";
import { type ResolvedBackup, type ResolveOptions, resolveBackup } from "./resolve.js";

export interface Tables {
  schema: Schema;
  database: Database;
  /** A table's rows, given the SQL of each field; `where` calls the table `t`. Damage costs only the rows on its page. */
  rows<Row>(
    table: string,
    fields: (of: Columns) => Record<keyof Row, string>,
    where?: string,
  ): (Row & { rowid: number })[];
  /** Notes something in the database that cannot be read. */
  complain(detail: string): void;
}

/** A whole backup where the phone has one, and else its messages-only copy. */
export function resolveWholeFirst(text: string | undefined, options: ResolveOptions): ResolvedBackup {
  try {
    return resolveBackup(text, { ...options, copiesToo: false });
  } catch (error) {
    if (!hasCode(error, "UNSUPPORTED")) throw error;
    return resolveBackup(text, { ...options, copiesToo: true });
  }
}

/** A few files of one backup, each compared with its digest and the store's checksum, and what was wrong with them. */
export class Reading {
  readonly backup: Backup;
  readonly report: ReadReport;
  readonly isMessagesOnly: boolean;
  readonly #kept: Selection | undefined;
  readonly #checksumOf: ReturnType<typeof payloadChecksums>;

  /** A backup that is passed in open stays open. `kept` is what it has, if it is a messages-only copy. */
  static async run<T>(
    { path, inStore, open }: ResolvedBackup & { open?: Backup | undefined },
    unlocker: Unlocker,
    kept: Wanted | undefined,
    use: (reading: Reading) => Promise<T>,
  ): Promise<T> {
    let reader: BackupReader | undefined;
    try {
      if (!open) reader = await BackupReader.open(path, unlocker, { byName: true });
      const backup = open ?? new Backup(reader as BackupReader);
      const result = await use(new Reading(backup, inStore, kept));
      // Files that a pull took away are not damaged ones.
      backup.reader.watch.throwIfNoticed();
      return result;
    } catch (error) {
      throw toIbackupError(error);
    } finally {
      reader?.close();
    }
  }

  private constructor(backup: Backup, inStore: ResolvedBackup["inStore"], kept: Wanted | undefined) {
    this.backup = backup;
    this.report = { problems: [], warnings: [...backup.warnings] };
    this.isMessagesOnly = kept !== undefined;
    this.#kept = kept && selectWanted(kept);
    const recorded = inStore && recordedAt(inStore.layout, inStore.snapshot);
    this.#checksumOf = recorded && payloadChecksums(inStore.layout, recorded);
    if (recorded && !this.#checksumOf) {
      const message = "The store's checksums are damaged, so the files were not compared with them.";
      this.report.warnings.push(backupProblem("unchecked", message));
    }
  }

  find({ domain, path }: FileName): Entry | undefined {
    // A copy's manifest lists all the phone's files.
    if (this.#kept?.matches(domain, path) === false) return undefined;
    const entry = this.backup.reader.find(domain, path);
    return entry?.type === "file" ? entry : undefined;
  }

  /** All that can be read of a file. */
  async content(entry: Entry): Promise<{ bytes: Buffer; isWhole: boolean }> {
    const chunks: Buffer[] = [];
    let problem: BackupProblem | undefined;
    const checksum = this.#checksumOf?.(entry.id);
    try {
      for await (const chunk of this.backup.reader.checkedContent(
        entry,
        (short) => (problem = short),
        checksum,
      ))
        chunks.push(chunk);
    } catch (error) {
      problem = problemOf(error);
    }
    if (problem) this.#note(problem);
    return { bytes: Buffer.concat(chunks), isWhole: !problem };
  }

  /** Gives nothing if the backup has no such database, or if it is beyond reading, which is a problem. */
  async database<T>(name: FileName, read: (tables: Tables) => T | Promise<T>): Promise<T | undefined> {
    const entry = this.find(name);
    if (!entry) return undefined;
    await this.check(name);
    const complain = (detail: string): void => this.complain(entry, detail);
    let database: Database | undefined;
    try {
      database = await this.backup.reader.openDatabase(entry);
      return await read(tablesOf(database, complain));
    } catch (error) {
      this.damaged(entry, error);
      return undefined;
    } finally {
      database?.close();
    }
  }

  /** SQLite notices neither a changed letter nor an emptied file. */
  async check({ domain, path }: FileName): Promise<void> {
    for (const suffix of ["", ...COMPANION_SUFFIXES]) {
      const entry = this.find({ domain, path: path + suffix });
      const problem = entry && (await this.backup.reader.problemWith(entry, this.#checksumOf?.(entry.id)));
      if (problem) this.#note(problem);
    }
  }

  /** Notes an error that a file's content caused, and throws any other. */
  damaged(file: FileName, error: unknown): void {
    // The plain SQLITE_ERROR is for a table or a column that is not there.
    const isContent =
      isCorruption(error) || errnoOf(error) === "SQLITE_ERROR" || hasCode(error, "MALFORMED_DATA");
    if (isContent) this.complain(file, messageOf(error));
    else this.#note(problemOf(error));
  }

  complain({ domain, path }: FileName, detail: string): void {
    this.#note(
      fileProblem({ domain, path, id: fileIdOf(domain, path) }, "unreadable", detail.replace(/\.$/, "")),
    );
  }

  /** The error for a backup that gave nothing: its damage if it has any, and else this. */
  nothing(message: string, hint: string): IbackupError {
    const [problem] = this.report.problems;
    this.backup.reader.watch.throwIfNoticed();
    if (problem) return new DamageError(problem);
    return this.backup.reader.noManifest ?? new IbackupError("NOT_FOUND", message, { hint });
  }

  #note(problem: BackupProblem): void {
    const { problems } = this.report;
    if (!problems.some(({ message }) => message === problem.message)) problems.push(problem);
  }
}

function tablesOf(database: Database, complain: Tables["complain"]): Tables {
  // Lets SQLite read what is left of a file that was cut short. The connection stays read-only.
  database.unsafeMode(true).pragma("writable_schema = ON");
  database.pragma("temp_store = MEMORY");
  const schema = new Schema(database);
  // That setting also hides a table whose definition is damaged.
  const tables = database
    .prepare<[], string>("SELECT name FROM sqlite_master WHERE type = 'table'")
    .pluck()
    .all();
  const rows: Tables["rows"] = (table, fields, where = "1") => {
    if (!schema.has(table)) {
      if (tables.includes(table)) complain(`its table ${table} is damaged`);
      return [];
    }
    const columns = Object.entries(fields(schema.columns(table, "t"))).map(
      ([name, sql]) => `${sql} AS "${name}"`,
    );
    const select = `SELECT t.rowid AS rowid, ${columns} FROM main.${table} t WHERE (${where})`;
    database.exec(`DROP TABLE IF EXISTS temp.found; CREATE TEMP TABLE found AS ${select} LIMIT 0`);
    if (
      !runAroundDamage(database, table, (inRange) => `INSERT INTO temp.found ${select} AND ${inRange("t")}`)
    )
      complain(`part of its table ${table} is damaged`);
    return database.prepare<[], never>("SELECT * FROM temp.found GROUP BY 1").all();
  };
  return { schema, database, rows, complain };
}
