import type { Database } from "../core/sqlite.js";
import { APPLE_EPOCH_MS } from "../plist/values.js";

/** Stored dates from this size on are nanoseconds, and smaller ones seconds. */
const SMALLEST_NANOSECONDS = 100_000_000_000;

/** SQL for a column, cast to the type that the reader expects, or NULL if this database lacks it. */
export interface Columns {
  raw(name: string): string;
  text(name: string): string;
  integer(name: string): string;
  real(name: string): string;
  blob(name: string): string;
  /** Unix milliseconds, or NULL for "never". */
  moment(name: string): string;
}

/** Which tables and columns a database has. They differ by release, and even between phones on one release. */
export class Schema {
  readonly #database: Database;
  readonly #tables = new Map<string, Set<string>>();

  constructor(database: Database) {
    this.#database = database;
  }

  has(table: string, column?: string): boolean {
    let columns = this.#tables.get(table);
    if (!columns) {
      const names = this.#database
        .prepare<[string], string>("SELECT lower(name) FROM pragma_table_info(?)")
        .pluck();
      columns = new Set(names.all(table));
      this.#tables.set(table, columns);
    }
    return column === undefined ? columns.size > 0 : columns.has(column.toLowerCase());
  }

  /** The columns of a table that a query calls `alias`. */
  columns(table: string, alias: string): Columns {
    const raw = (name: string): string => (this.has(table, name) ? `${alias}.${name}` : "NULL");
    const cast =
      (type: string) =>
      (name: string): string =>
        `CAST(${raw(name)} AS ${type})`;
    const integer = cast("INTEGER");
    const moment = (name: string): string => {
      const date = integer(name);
      // The first two tests only spare the usual values the casts.
      return `CASE WHEN ${raw(name)} = 0 THEN NULL
        WHEN ${raw(name)} BETWEEN ${SMALLEST_NANOSECONDS} AND 9e18 OR ${date} NOT BETWEEN -${SMALLEST_NANOSECONDS - 1} AND ${SMALLEST_NANOSECONDS - 1}
        THEN ${date} / 1000000 ELSE nullif(${date}, 0) * 1000 END + ${APPLE_EPOCH_MS}`;
    };
    return { raw, text: cast("TEXT"), integer, real: cast("REAL"), blob: cast("BLOB"), moment };
  }
}
