import type { Database } from "../core/sqlite.js";
import { isCorruption } from "./sqlite-file.js";

/** How far to look for rows when a table is too damaged to say where it ends. */
const GUESSED_LAST_ROW = 200_000;

/** A range this narrow is given up if five rows across it are lost, as after the end of a file that was cut short. */
const WIDEST_LOST_RANGE = 128;

/** A statement over a table's rows, given the condition that limits them. */
export type Step = (inRange: (alias: string) => string) => string;

/**
 * Runs a statement over a whole table. If it meets a damaged page, it tries ever smaller ranges
 * of row ids, so that only the rows on that page are lost. Says whether all went well.
 */
export function runAroundDamage(database: Database, table: string, step: Step): boolean {
  if (succeeds(() => database.exec(step(() => "1")))) return true;
  const statement = database.prepare(step((alias) => `${alias}.ROWID BETWEEN ? AND ?`));
  const lookUp = database.prepare(`SELECT 1 FROM ${table} WHERE ROWID = ?`);
  const isAllLost = (first: number, last: number): boolean =>
    last - first <= WIDEST_LOST_RANGE &&
    [0, 1, 2, 3, 4].every((i) => !succeeds(() => lookUp.get(first + Math.round(((last - first) * i) / 4))));
  const runOn = (first: number, last: number): void => {
    if (
      succeeds(() => statement.run(BigInt(first), BigInt(last))) ||
      first === last ||
      isAllLost(first, last)
    )
      return;
    const middle = Math.floor((first + last) / 2);
    runOn(first, middle);
    runOn(middle + 1, last);
  };
  runOn(0, lastRow(database, table));
  return false;
}

function lastRow(database: Database, table: string): number {
  let last = GUESSED_LAST_ROW;
  for (const sql of [
    `SELECT seq FROM sqlite_sequence WHERE name = '${table}'`,
    `SELECT max(ROWID) FROM ${table}`,
  ]) {
    try {
      last = Number(database.prepare(sql).pluck().get() ?? last) || last;
    } catch {
      // The table of counters is optional, and either can be what is damaged.
    }
  }
  return Math.min(last, Number.MAX_SAFE_INTEGER);
}

function succeeds(run: () => unknown): boolean {
  try {
    run();
    return true;
  } catch (error) {
    if (isCorruption(error)) return false;
    throw error;
  }
}

/** Gives nothing, and calls `onDamage`, if the read meets a damaged page. */
export function unlessDamaged<T>(read: () => T, onDamage: () => void): T | undefined {
  try {
    return read();
  } catch (error) {
    if (!isCorruption(error)) throw error;
    onDamage();
    return undefined;
  }
}
