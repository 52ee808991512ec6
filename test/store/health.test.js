import { execFileSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { Unlocker } from "../../src/backup/keys/unlocker.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import { patrol, verifySnapshots } from "../../src/jobs/verify-store.js";
import { readRecord } from "../../src/store/record-file.js";
import { phonesIn } from "../../src/store/snapshots.js";
import { flipBit } from "../support/backup-fixture.js";
import { DAMAGE, decay, payloadIn } from "../support/damage.js";
import { lacksTool } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";

const DAY_MS = 86_400_000;

async function pulled(times = 1, options = {}) {
  const world = await phoneAndStore({ bulk: { count: 6, size: 1000 }, ...options });
  const file = world.phone.expectedFiles().find(({ size }) => size === 1000);
  for (let i = 0; i < times; i++) {
    world.phone.change({ add: 1 });
    await world.pull();
  }
  return {
    ...world,
    file,
    payload: payloadIn(world.folder, file),
    recordOf: ({ id }, name) => join(world.layout.snapshots, id, name),
    command: (...args) => ibackup([...args, "--dir", world.dir]),
    problems: async () => (await verifyBackup(world.folder)).problems,
  };
}

describe("a pull", () => {
  it("notices a payload of the wrong size, and the damage stays known until a full one mends every snapshot", async () => {
    const world = await pulled(2);
    truncateSync(world.payload, 10);
    for (let i = 0; i < 2; i++) {
      world.events.length = 0;
      expect(await world.pull()).toMatchObject({
        full: false,
        damage: Array(3 + i).fill(expect.stringContaining(world.file.id)),
      });
      expect(world.said("warning")).toEqual([expect.stringMatching(/is damaged.*pull --full/)]);
    }
    expect(await world.pull({ full: true })).toMatchObject({ damage: [] });
    expect(world.said("notice").join()).toContain("Repaired 4 damaged files");
    expect((await world.command("verify", "--all")).code).toBe(0);
  });

  it("that is full shares the files that are the same, and mends decay that nobody knew of", async () => {
    const world = await pulled(2);
    const intact = world.phone.expectedFiles().findLast(({ size }) => size === 1000);
    decay(world.payload);
    await world.pull({ full: true });
    const [newest, older] = world.snapshots();
    expect(statSync(payloadIn(newest.path, intact)).ino).toBe(statSync(payloadIn(older.path, intact)).ino);
    expect(newest.addedBytes).toBeLessThan(newest.size / 2);
    expect((await world.command("verify", "--all")).code).toBe(0);
  });

  it.each(["Manifest.db", "Manifest.plist", "Status.plist"])("does not offer a decayed %s", async (name) => {
    const world = await pulled(1, { password: "secret" });
    const [{ id }] = world.snapshots();
    flipBit(join(world.folder, name), 100);
    world.phone.change();
    expect(await world.pull()).toMatchObject({ full: true, damage: [expect.stringContaining(id)] });
    expect(world.phone.jobs.map(({ outcome }) => outcome)).toEqual(["finished", "finished"]);
    world.expectCurrent();
  });

  it("leaves behind what does not have the shape of a backup", async () => {
    const world = await pulled();
    mkdirSync(join(dirname(world.payload), "@eaDir"));
    for (const litter of [`${world.payload}-wal`, join(dirname(world.payload), "@eaDir/x")])
      writeFileSync(litter, "x");
    await world.pull();
    world.expectCurrent();
  });
});

describe("a record", () => {
  it("is known to be damaged by any flipped bit, and still tells the pin", async () => {
    const world = await pulled();
    const [snapshot] = world.snapshots();
    await world.command("pin", snapshot.id, "--reason", "wedding");
    const file = world.recordOf(snapshot, "snapshot.json");
    const sound = readFileSync(file);
    for (let at = 0; at < sound.length; at++) {
      writeFileSync(file, Buffer.from(sound).fill(sound[at] ^ (1 << (at % 8)), at, at + 1));
      expect(readRecord(dirname(file)), `byte ${at}`).toMatchObject({
        pinReason: "wedding",
        fault: expect.any(String),
      });
    }
  });

  it("that is lost with its whole folder does not make the backup another tool's", async () => {
    const world = await pulled();
    const [snapshot] = world.snapshots();
    rmSync(world.recordOf(snapshot, ""), { recursive: true });
    decay(world.payload);
    expect(await world.problems()).not.toEqual([]);
    expect(await world.pull({ retention: { keepLast: 1 } })).toMatchObject({ full: true, pruned: [] });
    world.expectCurrent();
  });

  it("without its backup is reported", async () => {
    const world = await pulled(2);
    rmSync(world.snapshots()[1].path, { recursive: true });
    await world.command("prune");
    expect(await world.command("verify", "--all")).toMatchObject({
      code: 4,
      stdout: expect.stringContaining("is gone"),
    });
    await world.pull();
    expect(world.said("warning").join()).toContain("is gone");
  });

  it("fails an encrypted backup that has neither payloads nor checksums", async () => {
    const world = await pulled(1, { password: "secret" });
    truncateSync(world.recordOf(world.snapshots()[0], "checksums.txt"));
    for (const name of readdirSync(world.folder).filter(({ length }) => length === 2))
      rmSync(join(world.folder, name), { recursive: true });
    expect(await world.command("verify", world.phone.udid)).toMatchObject({
      code: 4,
      stdout: expect.stringContaining("checksums.txt"),
    });
  });
});

describe.skipIf(lacksTool("idevicebackup2", "cp"))("beside another tool", () => {
  const theirs = async ({ tool }, ...args) => expect((await tool("idevicebackup2", args)).code).toBe(0);
  function loseTimes({ dir }) {
    const copy = join(scratch(), "copy");
    execFileSync("cp", ["-r", dir, copy]);
    rmSync(dir, { recursive: true });
    renameSync(copy, dir);
  }
  /** In the order in which a backup writes the files. */
  function copyNextDay({ folder }) {
    for (const path of readdirSync(folder, { recursive: true })) {
      const time = new Date(Date.now() + DAY_MS + ({ "Info.plist": -5000, "Manifest.db": 5000 }[path] ?? 0));
      utimesSync(join(folder, path), time, time);
    }
  }

  it("a copy that lost its times still has its keybag checked", async () => {
    const world = await pulled(1, { password: "secret" });
    loseTimes(world);
    expect(await verifyBackup(world.folder)).toMatchObject({ ok: true, warnings: [] });
    const manifest = join(world.folder, "Manifest.plist");
    flipBit(manifest, readFileSync(manifest).indexOf("WPKY") + 12);
    expect(await world.problems()).toMatchObject([{ kind: "checksum-mismatch" }]);
  });

  it("a new password that the other set is no damage", async () => {
    const world = await pulled(1, { password: "one" });
    world.phone.settings.password = "two";
    writeFileSync(
      join(world.folder, "Manifest.plist"),
      world.phone.agent.manifests.plist(world.phone.agent.manifests.current()),
    );
    expect(await verifyBackup(world.folder)).toMatchObject({
      ok: true,
      warnings: expect.arrayContaining([expect.objectContaining({ kind: "unchecked" })]),
    });
    expect(await world.pull()).toMatchObject({ full: false, damage: [] });
    flipBit(join(world.snapshots()[1].path, "Manifest.plist"), 100);
    expect((await verifyBackup(world.snapshots()[1].path)).ok).toBe(false);
  });

  it("decay in a copy that lost its times gets no new checksum when the other has run", async () => {
    const world = await pulled();
    decay(world.payload);
    loseTimes(world);
    world.phone.change({ messages: true, add: 1 });
    world.phone.setFile("HomeDomain", "Library/Preferences/.GlobalPreferences.plist", "changed");
    await theirs(world, "backup", world.dir);
    await world.pull();
    expect(await world.problems()).toMatchObject([{ kind: "checksum-mismatch", id: world.file.id }]);
  });

  it.each([
    ["a copy has lost its times since", copyNextDay],
    ["the checksums are damaged", (world, id) => truncateSync(world.recordOf({ id }, "checksums.txt"))],
  ])("the other's backup is not adopted, nor repaired with older files, if %s", async (_, spoil) => {
    const world = await pulled(2);
    const [{ id }] = world.snapshots();
    world.phone.change({ modify: 0.5 });
    await theirs(world, "backup", world.dir);
    spoil(world, id);
    expect((await world.command("verify", "--all", "--repair")).code).toBe(4);
    world.expectCurrent();
    expect(await world.pull()).toMatchObject({ full: true, damage: [] });
    expect(world.said("warning").join()).toContain("set aside");
  });

  it("known damage and a pin outlast the other's run", async () => {
    const world = await pulled();
    await world.command("pin", world.snapshots()[0].id);
    DAMAGE["cut short"](world.payload);
    await world.problems();
    world.phone.change({ add: 1 });
    await theirs(world, "backup", world.dir);
    expect((await world.pull()).damage).toHaveLength(2);
    expect(world.said("warning").join()).toContain("over the pinned snapshot");
    expect(world.snapshots()[1].pinned).toBe(true);
    expect(await world.problems()).toMatchObject([{ kind: "checksum-mismatch", id: world.file.id }]);
  });

  it("an emptied file is named at adoption, and no number of pulls makes it restorable", async () => {
    const world = await pulled(0);
    await theirs(world, "backup", world.dir);
    truncateSync(world.payload);
    await world.pull();
    expect(world.said("warning").join()).toContain(`${world.file.path} is empty`);
    await world.pull({ retention: { keepLast: 1 } });
    const restore = () => world.command("restore", world.folder, "--dry-run");
    expect(await restore()).toMatchObject({ code: 43, stderr: expect.stringContaining(world.file.path) });
    expect((await verifyBackup(world.folder)).unprovenFiles).toBeGreaterThan(0);
    await world.pull({ full: true });
    expect(await verifyBackup(world.folder)).toMatchObject({ ok: true, warnings: [], unprovenFiles: 0 });
  });
});

describe("repair", () => {
  it("takes a file from another snapshot, for all that list it", async () => {
    const world = await pulled(3);
    const own = payloadIn(world.snapshots()[2].path, world.file);
    const bytes = readFileSync(own);
    rmSync(own);
    writeFileSync(own, bytes);
    decay(world.payload);
    expect(await world.command("verify", world.phone.udid, "--repair")).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("Repaired 2 files"),
    });
    expect([statSync(world.payload).nlink, world.snapshots().map(({ damage }) => damage)]).toEqual([
      2,
      [null, null, null],
    ]);
  });

  it("takes a lost record from a copy, also after the snapshot was pinned anew", async () => {
    const world = await pulled();
    const [snapshot] = world.snapshots();
    const copy = scratch();
    cpSync(world.dir, copy, { recursive: true });
    rmSync(world.recordOf(snapshot, ""), { recursive: true });
    await world.command("pin", snapshot.id, "--reason", "wedding");
    expect((await world.command("verify", "--repair", "--from", copy)).code).toBe(0);
    expect(world.snapshots()).toMatchObject([{ pinReason: "wedding", damage: null }]);
  });

  it("takes nothing from a copy that is damaged too", async () => {
    const world = await pulled();
    decay(world.payload);
    const copy = scratch();
    cpSync(world.dir, join(copy, "srv/iphone"), { recursive: true });
    expect(await world.command("verify", "--repair", "--from", copy)).toMatchObject({
      code: 4,
      stderr: expect.stringContaining("Nothing was repaired"),
    });
    expect((await world.command("verify", "--repair", "--from", scratch())).code).toBe(40);
  });
});

describe("the periodic check", () => {
  it("reads a share each day, and every byte within its period, round after round", async () => {
    const world = await pulled(2);
    const [newest, older] = world.snapshots();
    const total = newest.addedBytes + older.size;
    const read = [];
    for (let day = 0; day < 20; day++)
      read.push((await patrol(world.layout, 10 * DAY_MS, day * DAY_MS)).bytesRead);
    const within = (from) => read.slice(from, from + 10).reduce((sum, bytes) => sum + bytes);
    for (let from = 0; from <= 10; from++) expect(within(from)).toBeGreaterThanOrEqual(total);
    expect(Math.max(...read)).toBeLessThan(total);
  });

  it("finds decay in all that is overdue after a pause, and remembers it", async () => {
    const world = await pulled(2);
    await patrol(world.layout, 30 * DAY_MS, 0);
    decay(world.payload);
    const found = await patrol(world.layout, 30 * DAY_MS, 90 * DAY_MS);
    expect([found.damage.length, found.damagedNewest.path]).toEqual([2, world.folder]);
  });
});

describe("verifying beside a writer", () => {
  it("follows a snapshot that a pull moves, and finds no false damage", async () => {
    const world = await pulled(2);
    const reports = [];
    for await (const { report } of verifySnapshots(world.layout, { unlocker: new Unlocker(undefined) })) {
      reports.push(report.ok);
      world.phone.change({ modify: 1 });
      if (reports.length === 1) await world.pull({ retention: { keepLast: 2 } });
    }
    expect(reports).toEqual([true, true]);
    expect(world.snapshots().map(({ damage }) => damage)).toEqual([null, null]);
  });
});

describe("a folder in the store", () => {
  it("is a phone only under that phone's UDID", async () => {
    const world = await pulled();
    for (const name of ["before-the-update", "00008120-0000000000000001", `${world.phone.udid}-old`])
      cpSync(world.folder, join(world.dir, name), { recursive: true });
    expect(phonesIn(world.dir).map(({ udid }) => udid)).toEqual([world.phone.udid]);
    expect(JSON.parse((await world.command("backups", "--json")).stdout)).toHaveLength(4);
  });

  it("is set aside if it bears the UDID of the phone being pulled, and is another's", async () => {
    const world = await pulled();
    const other = world.sim.addPhone({ paired: true, personal: false });
    cpSync(world.folder, join(world.dir, other.udid), { recursive: true });
    await world.pull({ udid: other.udid });
    expect(hashBackup(join(world.dir, other.udid))).toEqual(other.expectedBackup());
    expect(existsSync(join(world.dir, ".ibackup", other.udid, "set-aside"))).toBe(true);
  });
});
