import { hash } from "node:crypto";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { openDatabase } from "../../src/core/sqlite.js";
import { checkIndex, indexAfterPull, repairIndex } from "../../src/jobs/message-index/client.js";
import { knownIndexDamage } from "../../src/jobs/message-index/damage.js";
import { updateIndex } from "../../src/jobs/message-index/update.js";
import { check, repair } from "../../src/messages/index/check.js";
import { lockIndex } from "../../src/messages/index/index-lock.js";
import { writeIndex } from "../../src/messages/index/write-index.js";
import { opened, testStore, texts } from "../messages/support.js";
import { ibackup, run } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const saying =
  (text) =>
  ({ say }) =>
    say(text, { guid: text });
const refusal = expect.objectContaining({ code: "MALFORMED_DATA" });

/** An index with a message that only it has, and a copy of its folder. */
async function indexed() {
  const store = testStore();
  const { layout, publish } = store;
  for (const text of ["Gone", "Here"]) {
    publish(saying(text));
    await updateIndex(layout, {});
  }
  rmSync(layout.snapshots, { recursive: true });
  const copy = scratch();
  cpSync(layout.state, copy, { recursive: true });
  const path = layout.messageIndex;
  const history = async () => texts(await (await opened(layout.published, { history: true })).list()).sort();
  const command = (...args) => ibackup(["messages", ...args, layout.udid, "--dir", layout.store]);
  return { ...store, copy, path, checksum: `${path}.checksum`, history, command };
}

function flip(path, bit) {
  const bytes = readFileSync(path);
  bytes[bit >> 3] ^= 1 << (bit & 7);
  writeFileSync(path, bytes);
}

/** As an earlier release writes: through SQLite, and past the checksum. */
const commitPastChecksum = (path, sql) => openDatabase(path).exec(sql).close();

const WAYS = {
  "with a flipped bit": (path) => flip(path, 8 * 40),
  "cut short": (path) => truncateSync(path, readFileSync(path).length >> 1),
  emptied: (path) => truncateSync(path),
  deleted: (path) => rmSync(path),
  "replaced by a folder": (path) => [rmSync(path), mkdirSync(path)],
  "replaced by a link to itself": (path) => [rmSync(path), symlinkSync(path, path)],
};

describe.each(["path", "checksum"])("the index's file at .%s", (file) => {
  test.each(Object.keys(WAYS))("%s is damage, which no update hides and a copy mends", async (way) => {
    const store = await indexed();
    const { layout, copy, path, checksum } = store;
    WAYS[way](store[file]);
    await expect(updateIndex(layout, {})).rejects.toEqual(refusal);
    expect(await check(layout)).toEqual({ status: "damaged", message: knownIndexDamage(layout) });
    await expect(store.history()).rejects.toEqual(refusal);

    expect(await repair(layout, [scratch()])).toBe(0);
    expect(await repair(layout, [scratch(), copy])).toBe(1);
    expect([knownIndexDamage(layout), await check(layout)]).toEqual([undefined, { status: "sound" }]);
    expect(readFileSync(path).equals(readFileSync(join(copy, "messages.db")))).toBe(true);
    expect(JSON.parse(readFileSync(checksum, "utf8").split("\n")[0]).contents.sha256).toBe(
      hash("sha256", readFileSync(path)),
    );
    expect(await store.history()).toEqual(["Gone", "Here"]);
  });
});

test("any flipped bit is noticed, also in the change counter, and is forgotten once it is right again", async () => {
  const { layout, path } = await indexed();
  const header = Array.from({ length: 800 }, (_, bit) => bit);
  const anywhere = fc.sample(fc.nat(readFileSync(path).length * 8 - 1), 500);
  for (const bit of [...header, ...anywhere]) {
    flip(path, bit);
    expect([bit, (await check(layout)).status]).toEqual([bit, "damaged"]);
    flip(path, bit);
  }
  expect(knownIndexDamage(layout)).toMatch(/recorded checksum/);
  expect([await checkIndex(layout), knownIndexDamage(layout)]).toEqual([{ status: "sound" }, undefined]);
});

test.each(["emptied", "deleted"])(
  "an index that was %s is begun anew on request, never by a pull",
  async (way) => {
    const { layout, path, history, command } = await indexed();
    WAYS[way](path);
    expect(knownIndexDamage(layout)).toMatch(/is (empty|missing)/);
    await expect(history()).rejects.toEqual(refusal);
    await expect(indexAfterPull(layout)).rejects.toEqual(refusal);
    expect(await command("index")).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("a new one is begun"),
    });
    expect([await check(layout), await history()]).toEqual([{ status: "sound" }, ["Here"]]);
  },
);

test("a lost checksum is replaced on request, with a warning, but changed bytes get none", async () => {
  const { layout, path, checksum, history, command } = await indexed();
  rmSync(checksum);
  expect(await command("index")).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("lost its checksum"),
  });
  expect(await history()).toEqual(["Gone", "Here"]);
  flip(path, readFileSync(path).indexOf('"text":"Gone') * 8 + 80);
  await expect(updateIndex(layout, { mayStartOver: true })).rejects.toEqual(refusal);
});

test("an older copy neither passes for the index nor mends it", async () => {
  const { layout, path, checksum, copy, publish } = await indexed();
  publish(saying("Later"));
  await updateIndex(layout, {});
  const current = readFileSync(path);
  cpSync(join(copy, "messages.db"), path);
  expect([(await check(layout)).status, await repairIndex(layout, [copy])]).toEqual(["damaged", 0]);
  writeFileSync(path, current);
  rmSync(checksum);
  expect([await repair(layout, [copy]), readFileSync(path).equals(current)]).toEqual([0, true]);
});

test("forget --all removes a damaged index with its checksum", async () => {
  const { layout, path, command } = await indexed();
  rmSync(path);
  await check(layout);
  expect((await command("forget", "--all", "--yes")).stdout).toContain("Removed");
  expect(readdirSync(layout.state).filter((name) => name.startsWith("messages.db"))).toEqual([]);
  expect([await checkIndex(layout), knownIndexDamage(layout)]).toEqual([{ status: "none" }, undefined]);
});

test("a first update that fails leaves no empty index behind", async () => {
  const { layout } = testStore();
  await expect(writeIndex(layout, () => Promise.reject(new Error("No.")))).rejects.toThrow("No.");
  expect([existsSync(layout.messageIndex), await check(layout)]).toEqual([false, { status: "none" }]);
});

describe("an index that no checksum vouches for", () => {
  const KILLED_UPDATE = `
    const { writeIndex } = await import("#built/src/messages/index/write-index.js");
    await writeIndex(JSON.parse(process.argv[1]), async (index) => {
      index.exec("PRAGMA cache_size = 1; DELETE FROM messages; INSERT INTO state VALUES ('x', randomblob(900000))");
      process.kill(process.pid, "SIGKILL");
    });`;
  const CAUSES = {
    "of an earlier release": ({ path, checksum }) => [
      commitPastChecksum(path, "DELETE FROM state WHERE name = 'has-checksum' OR name LIKE 'took %'"),
      rmSync(checksum),
    ],
    "that an earlier release has written to": ({ path }) =>
      commitPastChecksum(path, "INSERT INTO state VALUES ('x', zeroblob(9000))"),
    "whose update was killed": async ({ layout, path }) => {
      // Free pages, which undoing does not restore.
      await writeIndex(layout, async (index) =>
        index.exec("INSERT INTO state VALUES ('x', zeroblob(90000))"),
      );
      await writeIndex(layout, async (index) => index.exec("DELETE FROM state WHERE name = 'x'"));
      await run(process.execPath, ["--input-type=module", "-e", KILLED_UPDATE, JSON.stringify(layout)]);
      expect(existsSync(`${path}-journal`)).toBe(true);
    },
  };

  test.each(Object.keys(CAUSES))(
    "%s is called unchecked, and the next pull gives it a checksum",
    async (cause) => {
      const store = await indexed();
      const { layout } = store;
      await CAUSES[cause](store);
      expect([knownIndexDamage(layout), (await check(layout)).status]).toEqual([undefined, "unchecked"]);
      expect(await indexAfterPull(layout)).toMatchObject({
        warning: expect.stringContaining("only for its structure"),
      });
      expect([await check(layout), await store.history()]).toEqual([{ status: "sound" }, ["Gone", "Here"]]);
    },
  );

  test.each(["json = '{'", "words = 'other'"])("is damaged if SQLite finds %s", async (change) => {
    const { layout, path } = await indexed();
    commitPastChecksum(path, `UPDATE messages SET ${change}`);
    expect((await check(layout)).status).toBe("damaged");
    await expect(updateIndex(layout, {})).rejects.toEqual(refusal);
  });
});

test("writers and checks at the same time take turns, and see no damage", async () => {
  const { layout, publish, command, history } = await indexed();
  publish(saying("Later"));
  let writing = true;
  const writers = Promise.all([command("index"), indexAfterPull(layout), updateIndex(layout, {})]).finally(
    () => {
      writing = false;
    },
  );
  const seen = new Set();
  while (writing) {
    seen.add(knownIndexDamage(layout)).add((await check(layout)).status);
    await new Promise((done) => setTimeout(done, 20));
  }
  expect((await writers)[0].code).toBe(0);
  expect([...seen].filter((status) => status !== "unchecked").sort()).toEqual(["sound", undefined]);
  expect([await check(layout), await history()]).toEqual([{ status: "sound" }, ["Gone", "Here", "Later"]]);
});

test("a check that cannot get its turn says so", async () => {
  const { layout } = await indexed();
  const unlock = await lockIndex(layout);
  expect(await checkIndex(layout)).toEqual({
    status: "unchecked",
    message: expect.stringContaining("Another command"),
  });
  unlock();
});
