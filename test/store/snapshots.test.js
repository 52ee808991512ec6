import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { pull } from "../../src/jobs/pull/pull.js";
import { recordedChecksums } from "../../src/store/checksums.js";
import { resolveBackup } from "../../src/store/resolve.js";
import { failure, phoneAndStore, SMALL_PHONE } from "../support/pulling.js";
import { ibackup, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup, simulate } from "../support/simulator.js";

const TOP_LEVEL = ["Info.plist", "Manifest.db", "Manifest.plist", "Status.plist"];

async function pulledTimes(count, options) {
  const world = await phoneAndStore(options);
  const versions = [];
  for (let i = 0; i < count; i++) {
    world.phone.change();
    versions.unshift(world.phone.expectedBackup());
    await world.pull();
  }
  const json = async (...args) => JSON.parse((await ibackup([...args, "--dir", world.dir, "--json"])).stdout);
  return { ...world, versions, json };
}

describe("snapshots", () => {
  it("keep each backup as a plain folder, with nothing of ours inside", async () => {
    const { json, versions, folder } = await pulledTimes(3);
    const listed = await json("snapshots");
    expect(listed.map(({ path }) => hashBackup(path))).toEqual(versions);
    expect(listed[0]).toMatchObject({ path: folder, iosVersion: "18.5", date: expect.stringMatching(/Z$/) });
    expect(listed[0].addedBytes).toBeLessThan(listed[0].size);
    expect(listed[2].addedBytes).toBe(listed[2].size);
    expect(readdirSync(folder).filter((name) => name.length !== 2)).toEqual(TOP_LEVEL);
  });

  it("share unchanged payloads, and never the four top-level files", async () => {
    const { snapshots, versions } = await pulledTimes(2);
    const inode = (index, path) => statSync(join(snapshots()[index].path, path)).ino;
    const unchanged = [...versions[0]].filter(
      ([path, hash]) => path.includes("/") && versions[1].get(path) === hash,
    );
    expect(unchanged.length).toBeGreaterThan(30);
    for (const [path] of unchanged) expect(inode(0, path)).toBe(inode(1, path));
    for (const name of TOP_LEVEL) expect(statSync(join(snapshots()[0].path, name)).nlink).toBe(1);
  });

  it("record the SHA-256 of every file", async () => {
    const { snapshots, versions, layout } = await pulledTimes(2);
    for (const [i, snapshot] of snapshots().entries()) {
      const recorded = new Map(
        [...recordedChecksums(layout, snapshot)].map(({ path, sha256 }) => [path, sha256]),
      );
      expect(recorded.delete("Info.plist")).toBe(true);
      expect(recorded).toEqual(versions[i]);
    }
  });

  it("are private to the user", async () => {
    const { dir } = await pulledTimes(2);
    const open = readdirSync(dir, { recursive: true }).filter(
      (path) => statSync(join(dir, path)).mode & 0o077,
    );
    expect(open).toEqual([]);
  });

  it("stay in order when the clock is set back", async () => {
    const world = await pulledTimes(1);
    const { snapshotId } = await world.pull({
      now: () => new Date("2001-01-01"),
      retention: { keepLast: 1 },
    });
    expect(world.snapshots().map(({ id }) => id)).toEqual([snapshotId]);
  });

  it("can be named by UDID, name, id or folder", async () => {
    const { dir, phone, snapshots, folder } = await pulledTimes(2, { name: "Mum’s iPhone" });
    const older = snapshots()[1];
    const find = (text, snapshot) => resolveBackup(text, { store: dir, snapshot });
    for (const text of [phone.udid.replace("-", "").toLowerCase(), "mum's iphone", dir, `'${folder}' `]) {
      expect(find(text).path).toBe(folder);
      expect(find(text, older.id).path).toBe(older.path);
    }
    for (const text of [older.id, `${phone.udid}@${older.id}`, older.path]) {
      expect(find(text).inStore.snapshot).toEqual(older);
    }
    expect(() => find("nobody")).toThrow(failure("NOT_FOUND"));
    expect(() => find(phone.udid, "20000101-000000")).toThrow(failure("NOT_FOUND"));
  });

  it("survive a garbled record, and are then not pruned", async () => {
    const world = await pulledTimes(2);
    const older = world.snapshots()[1];
    writeFileSync(join(older.path, "../snapshot.json"), "{");
    await world.pull({ retention: { keepLast: 1 } });
    expect(world.snapshots().at(-1)).toMatchObject({ id: older.id, pinned: true, size: older.size });
  });
});

describe("pruning", () => {
  it("gives a reason for each snapshot, and removes nothing in a dry run", async () => {
    const { json, snapshots } = await pulledTimes(3);
    const verdicts = await json("prune", "--keep-last", "2", "--dry-run");
    expect(verdicts.map(({ keep, reasons }) => [keep, reasons])).toEqual([
      [true, ["newest", "last 1 of 2"]],
      [true, ["last 2 of 2"]],
      [false, ["no rule keeps it"]],
    ]);
    expect(snapshots()).toHaveLength(3);
  });

  it("never removes the newest or a pinned one, and leaves those whole", async () => {
    const { json, snapshots, versions } = await pulledTimes(3);
    const { id } = snapshots()[2];
    expect(await json("pin", id)).toMatchObject({ id, pinned: true });
    await json("prune", "--keep-last", "0");
    expect(snapshots().map(({ path }) => hashBackup(path))).toEqual([versions[0], versions[2]]);
    await json("unpin", id);
    await json("prune", "--keep-last", "0");
    expect(snapshots()).toHaveLength(1);
  });

  it("follows each pull by the default policy, unless told not to", async () => {
    const world = await pulledTimes(0);
    const at = (minute) => ({ now: () => new Date(Date.UTC(2026, 2, 4, 12, minute)) });
    for (let minute = 0; minute < 11; minute++) await world.pull({ ...at(minute), retention: false });
    expect((await world.pull(at(11))).pruned).toEqual(["20260304-120100", "20260304-120000"]);
  });

  it("spares the backup from before a wipe, and says so", async () => {
    const world = await pulledTimes(1);
    const [before] = world.snapshots();
    world.phone.wipe();
    expect(await world.pull({ retention: { keepLast: 1 } })).toMatchObject({
      pinnedSnapshotId: before.id,
      pruned: [],
    });
    expect(world.said("warning").join()).toContain(`Snapshot ${before.id} is pinned`);
    expect(hashBackup(world.snapshots()[1].path)).toEqual(world.versions[0]);
  });
});

describe("a store", () => {
  it("refuses a second writer at once, and is free again when the first is killed", async () => {
    const world = await phoneAndStore({ passcode: "wait" });
    const first = startIbackup(["pull", "--dir", world.dir]);
    await first.waitFor(/Enter the passcode/);
    await expect(world.pull()).rejects.toEqual(failure("STORE_LOCKED"));
    expect((await ibackup(["prune", "--dir", world.dir])).code).toBe(33);
    first.child.kill("SIGKILL");
    await first.finished;
    world.phone.settings.passcode = "enter";
    await world.pull();
    world.expectCurrent();
  });

  it("takes two phones at the same time", async () => {
    const { sim } = await simulate(SMALL_PHONE, SMALL_PHONE);
    const dir = join(scratch(), "new/store");
    await Promise.all(sim.phones.map(({ udid }) => pull({ dir, udid })));
    for (const phone of sim.phones) expect(hashBackup(join(dir, phone.udid))).toEqual(phone.expectedBackup());
  });

  it("of a newer format is refused, and left as it is", async () => {
    const world = await pulledTimes(1);
    const format = join(world.dir, ".ibackup/format.json");
    expect(JSON.parse(readFileSync(format))).toEqual({ version: 1 });
    writeFileSync(format, '{"version": 2}');
    const before = readdirSync(world.dir, { recursive: true });
    await expect(world.pull()).rejects.toEqual(failure("FORMAT_TOO_NEW", /format 2/));
    for (const command of ["snapshots", "prune", "status"]) {
      expect((await ibackup([command, "--dir", world.dir])).code).toBe(35);
    }
    expect(readdirSync(world.dir, { recursive: true })).toEqual(before);
  });

  it("goes on with a full backup after its newest was deleted by hand", async () => {
    const world = await pulledTimes(2);
    rmSync(world.folder, { recursive: true });
    expect(await world.pull()).toMatchObject({ full: true });
    expect(world.snapshots().map(({ path }) => hashBackup(path))).toEqual(world.versions);
  });

  it("is not made inside a backup", async () => {
    const world = await pulledTimes(1);
    await expect(world.pull({ dir: world.folder })).rejects.toEqual(
      failure("INVALID_ARGUMENT", /itself a backup/),
    );
    world.expectCurrent();
  });

  it("does not replace a link that stands in for the backup folder", async () => {
    const world = await phoneAndStore();
    const elsewhere = join(scratch(), "backup");
    mkdirSync(elsewhere);
    symlinkSync(elsewhere, world.folder);
    await expect(world.pull()).rejects.toEqual(failure("UNSUPPORTED", /is a link/));
    expect(existsSync(elsewhere)).toBe(true);
  });
});
