import {
  chmodSync,
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { findPlaintext } from "../../src/store/plaintext.js";
import { findSpare } from "../../src/store/spare.js";
import { decay } from "../support/damage.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { expectNothingLingers, inodesBelow } from "../support/spare.js";

const preload = (name) => `--require ${JSON.stringify(resolve(import.meta.dirname, "../support", name))}`;
const A_DAY = { modify: 0.05, add: 1, remove: 1 };

async function withSpare(options) {
  const world = await phoneAndStore({ bulk: { count: 60, size: [1, 500] }, ...options });
  const day = (more, change = A_DAY) => {
    world.phone.change(change);
    return world.pull({ retention: { keepLast: 2 }, ...more });
  };
  for (let i = 0; i < 3; i++) await day();
  expect(expectNothingLingers(world.layout)).toBeGreaterThan(45);
  const spare = findSpare(world.layout);
  const command = (args, env) => ibackup([...args, "--dir", world.dir], { env });
  return { ...world, day, command, spare, linked: Object.keys(inodesBelow(spare)) };
}

/** The same bytes and time in another inode. */
function unshare(path) {
  copyFileSync(path, `${path}.new`);
  renameSync(`${path}.new`, path);
}

/** The newest backup has the phone's files and nothing else, and shares each unchanged one with the one before. */
function expectAsIfFresh({ layout, phone, snapshots, expectCurrent }) {
  expectCurrent();
  const [now, before] = snapshots().map(({ path }) => path);
  const inodes = inodesBelow(now);
  expect(Object.keys(inodes).sort()).toEqual([...phone.expectedBackup().keys(), "Info.plist"].sort());
  const unchanged = Object.entries(inodesBelow(before)).filter(
    ([path]) =>
      path.includes("/") &&
      path in inodes &&
      readFileSync(join(before, path)).equals(readFileSync(join(now, path))),
  );
  expect(inodes).toMatchObject(Object.fromEntries(unchanged));
  const folders = readdirSync(now, { recursive: true }).filter((path) => !(path in inodes));
  expect(
    folders.filter((path) => !/^[0-9a-f]{2}$/.test(path) || statSync(join(now, path)).mode & 0o77),
  ).toEqual([]);
  expectNothingLingers(layout);
}

describe("the tree of a pruned snapshot", () => {
  it("spares the next pull the links of the files that did not change", async () => {
    const world = await withSpare();
    const log = join(scratch(), "steps");
    world.phone.change(A_DAY);
    const env = { STORE: world.dir, STEP_LOG: log, NODE_OPTIONS: preload("kill-at.cjs") };
    expect((await world.command(["pull", "--keep-last", "2", "--no-index"], env)).code).toBe(0);
    expect(readFileSync(log, "utf8").match(/^(un)?link .*\/FILE$/gm).length).toBeLessThan(25);
    expectAsIfFresh(world);
  });

  it.each([
    ["by the folders' own numbers", {}],
    [
      // This preload also hides the native package.
      "file by file",
      { NODE_OPTIONS: preload("refuse.cjs"), REFUSE: JSON.stringify({ call: "rmSync", times: 0 }) },
    ],
  ])("gives a backup as if freshly linked, whatever was done to it or to the newest: %s", async (_, env) => {
    const world = await withSpare();
    const { spare, folder } = world;
    const outside = scratch();
    const apart = [...new Map(world.linked.map((path) => [dirname(path), path])).values()];
    const meddling = [
      (path) => rmSync(path),
      (path) => unshare(path),
      (_, published) => unshare(published),
      (path) => [rmSync(path), writeFileSync(path, "other bytes")],
      (path) => [rmSync(path), linkSync(join(folder, apart.at(-1)), path)],
      (path, published) => [rmSync(path), symlinkSync(published, path)],
      (path) => [rmSync(path), mkdirSync(join(path, "deeper"), { recursive: true })],
      (path, published) => linkSync(published, join(dirname(path), "f".repeat(40))),
      (path, published) => [
        writeFileSync(`${published}-wal`, ""),
        linkSync(`${published}-wal`, `${path}-wal`),
      ],
      (path) => writeFileSync(Buffer.concat([Buffer.from(path), Buffer.of(0xff)]), "not UTF-8"),
      (path) => chmodSync(dirname(path), 0o755),
      (path) => [
        renameSync(dirname(path), join(outside, "moved")),
        symlinkSync(join(outside, "moved"), dirname(path)),
      ],
      () => writeFileSync(join(spare, "Manifest.db-wal"), "stray"),
    ];
    for (const [i, meddle] of meddling.entries()) meddle(join(spare, apart[i]), join(folder, apart[i]));
    const moved = inodesBelow(outside);
    world.phone.change({ add: 1 });
    const { code, stderr } = await world.command(["pull", "--keep-last", "2", "--no-index"], env);
    // The name that is not UTF-8 stays in the trash.
    expect([code, stderr]).toEqual([0, expect.stringContaining("could not be deleted")]);
    const left = Buffer.concat([Buffer.from(join(spare, apart[9])), Buffer.of(0xff)]);
    rmSync(left);
    await world.command(["prune"]);
    expectAsIfFresh(world);
    expect(inodesBelow(outside)).toEqual(moved);
  });

  it("serves a full backup too, and one that has lost many files", async () => {
    const world = await withSpare();
    await world.day({ full: true });
    expectAsIfFresh(world);
    await world.day({}, { remove: 20, modify: 0.3 });
    expectAsIfFresh(world);
  });

  it("keeps no file that is a copy, nor one of a plain backup beside an encrypted one", async () => {
    const world = await withSpare();
    const { path: oldest } = world.snapshots()[1];
    for (const path of Object.keys(inodesBelow(oldest))) unshare(join(oldest, path));
    await world.day();
    expect(expectNothingLingers(world.layout)).toBe(0);
    await world.day();
    world.phone.settings.password = "secret";
    await world.day({ retention: { keepLast: 1 } });
    expect(expectNothingLingers(world.layout)).toBe(0);
    await world.day({ retention: { keepLast: 1 } });
    expect(expectNothingLingers(world.layout)).toBeGreaterThan(45);
    expect(findPlaintext(world.layout)).toMatchObject({ snapshots: [], folders: [] });
  });

  it.each([
    ["by `prune`", ({ command }) => command(["prune"])],
    ["by a pull that prunes nothing", ({ day }) => day({ retention: false })],
    [
      "by any writer once the newest backup is gone",
      ({ folder, command, snapshots }) => {
        rmSync(folder, { recursive: true });
        return command(["pin", snapshots()[0].id]);
      },
    ],
    [
      "by a repair",
      async ({ folder, linked: [path], command, snapshots, expectCurrent }) => {
        unshare(join(snapshots()[1].path, path));
        decay(join(folder, path));
        expect((await command(["verify", "--all", "--repair"])).code).toBe(0);
        expectCurrent();
      },
    ],
  ])("is deleted %s", async (_, act) => {
    const world = await withSpare();
    await act(world);
    expect(existsSync(world.layout.trash)).toBe(false);
  });

  it("is named by `prune` if it cannot be deleted", async () => {
    const { command, layout } = await withSpare();
    const REFUSE = JSON.stringify({ call: "unlinkSync", path: "spare-", code: "EACCES" });
    const { code, stderr } = await command(["prune"], { NODE_OPTIONS: preload("refuse.cjs"), REFUSE });
    expect([code, stderr]).toEqual([3, expect.stringContaining(`${layout.trash} is pruned, but could not`)]);
  });

  it("outlasts a writer that changes no backup", async () => {
    const world = await withSpare();
    expect((await world.command(["pin", "latest"])).code).toBe(0);
    expect(expectNothingLingers(world.layout)).toBe(world.linked.length);
  });
});
