import { spawn } from "node:child_process";
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Database from "better-sqlite3";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { openSqliteCopy, openSqliteFile } from "../../src/backup/sqlite-file.js";
import { openLiveFile } from "../../src/backup/sqlite-live.js";
import { flipBit, hashTree } from "../support/backup-fixture.js";
import { scratch } from "../support/scratch.js";

const fill = (rows) =>
  `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${rows}) INSERT INTO t SELECT 0, printf('%900d', i) FROM n`;

/** A database as a crash would leave it after these statements. The tiny cache spills unfinished work to disk. */
function leftAfter(mode, sql, pageSize = 4096) {
  const [live, left] = [scratch(), scratch()];
  const database = new Database(join(live, "a.db"));
  database.exec(`PRAGMA page_size = ${pageSize}; PRAGMA journal_mode = ${mode}; PRAGMA cache_size = 2;
    CREATE TABLE t (x, pad); ${fill(300)}; ${sql}`);
  cpSync(live, left, { recursive: true });
  database.close();
  return join(left, "a.db");
}

function stateOf(database) {
  const state = database.prepare("SELECT count(*), min(x), max(x) FROM t").raw().get();
  expect(database.pragma("integrity_check", { simple: true })).toBe("ok");
  database.close();
  return state;
}

describe("a copy of a database", () => {
  const UNFINISHED = `BEGIN; UPDATE t SET x = 9; ${fill(300)}`;

  it.each([
    ["WAL", `UPDATE t SET x = 1; ${UNFINISHED}`, 512, [300, 1, 1]],
    ["WAL", "PRAGMA wal_checkpoint; UPDATE t SET x = 2 WHERE rowid = 1", 65536, [300, 0, 2]],
    ["WAL", "PRAGMA wal_checkpoint; DELETE FROM t WHERE rowid > 5; VACUUM", 4096, [5, 0, 0]],
    ["DELETE", UNFINISHED, 4096, [300, 0, 0]],
    ["DELETE", `PRAGMA synchronous = OFF; ${UNFINISHED}`, 1024, [300, 0, 0]],
    ["PERSIST", "UPDATE t SET x = 3", 4096, [300, 3, 3]],
  ])("has what SQLite itself recovers (%s, case %#)", async (mode, sql, pageSize, state) => {
    const path = leftAfter(mode, sql, pageSize);
    const before = hashTree(join(path, ".."));
    for (const open of [openSqliteFile, openLiveFile]) expect(stateOf(await open(path))).toEqual(state);
    expect(hashTree(join(path, ".."))).toEqual(before);
    expect(stateOf(new Database(path))).toEqual(state);
  });

  it("ends before a transaction with a torn frame", async () => {
    const path = leftAfter("WAL", "UPDATE t SET x = 1; UPDATE t SET x = 2");
    flipBit(`${path}-wal`, -9000);
    expect(stateOf(await openSqliteFile(path))).toEqual([300, 1, 1]);
  });

  it.skipIf(process.platform === "win32")("and its -wal have no name while they are written", async () => {
    const path = leftAfter("WAL", "UPDATE t SET x = 1");
    const temporary = scratch();
    vi.stubEnv("TMPDIR", temporary);
    onTestFinished(() => vi.unstubAllEnvs());
    const seen = [];
    const part = (suffix) =>
      async function* () {
        yield readFileSync(path + suffix);
        seen.push(readdirSync(temporary));
      };
    const copy = await openSqliteCopy(new Map(["", "-wal"].map((suffix) => [suffix, part(suffix)])));
    expect([stateOf(copy), seen]).toEqual([
      [300, 1, 1],
      [[], []],
    ]);
  });
});

describe("a database that another process writes to", () => {
  const SPREAD = [1, 1000, 2000, 3000];

  it.each([
    ["keeps it open", "WAL", "PRAGMA wal_autocheckpoint = 4", ""],
    ["empties the log after each change", "WAL", "", "db.pragma('wal_checkpoint(TRUNCATE)')"],
    ["closes it after each change", "WAL", "", "db.close(); db = open()"],
    ["uses a journal", "DELETE", "", ""],
  ])("and %s is read in one state", async (_, mode, setting, after) => {
    const path = join(scratch(), "chat.db");
    new Database(path).exec(`PRAGMA journal_mode = ${mode}; CREATE TABLE t (x, pad); ${fill(3000)}`).close();
    const script = join(scratch(), "writer.cjs");
    writeFileSync(
      script,
      `const Database = require(${JSON.stringify(createRequire(import.meta.url).resolve("better-sqlite3"))});
      const open = () => new Database(process.argv[2]).exec("PRAGMA synchronous = OFF; ${setting}");
      let db = open();
      while (process.uptime() < 120) { db.exec("UPDATE t SET x = x + 1 WHERE rowid IN (${SPREAD})"); ${after}; Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 0.5) }`,
    );
    const writer = spawn(process.execPath, [script, path], { stdio: "inherit" });
    onTestFinished(() => writer.kill());
    const seen = new Set();
    while (seen.size < 12) {
      const copy = await openLiveFile(path);
      const values = [];
      for (const rowid of SPREAD) {
        values.push(copy.prepare("SELECT x FROM t WHERE rowid = ?").pluck().get(rowid));
        await sleep(2);
      }
      copy.close();
      expect(values).toEqual(SPREAD.map(() => values[0]));
      seen.add(values[0]);
    }
  });
});
