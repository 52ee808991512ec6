import { execFileSync } from "node:child_process";
import {
  mkdirSync,
  readdirSync,
  readFileSync,
  statfsSync,
  statSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { decay, payloadIn } from "../support/damage.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { lacksTmpfs, mountTmpfs } from "../support/volumes.js";

const ids = (world) => world.snapshots().map(({ id }) => id);
const command = ({ dir }, ...args) => ibackup([...args, "--dir", dir]);

async function days(world, count, options, change = { add: 1 }) {
  for (let day = 0; day < count; day++) {
    world.phone.change(change);
    await world.pull(options);
  }
}

describe("the retention policy", () => {
  it("of the config file is kept in the store, for a pull that has no config", async () => {
    const world = await phoneAndStore();
    const config = join(scratch(), "config.toml");
    writeFileSync(config, "keep-last = 2\n");
    expect((await command(world, "pull", "--config", config)).code).toBe(0);
    await days(world, 3);
    expect(ids(world)).toHaveLength(2);
  });

  it("is widened by one that a pull is given, and never narrowed", async () => {
    const world = await phoneAndStore();
    await days(world, 1, { policy: { keepLast: 1 } });
    await days(world, 1, { retention: { keepLast: 3 } });
    await days(world, 1, { retention: { keepLast: 1 } });
    await days(world, 3);
    expect(ids(world)).toHaveLength(3);
  });
});

describe("a snapshot is pinned", () => {
  it("when it is the last encrypted one", async () => {
    const world = await phoneAndStore({ password: "secret" });
    const { snapshotId } = await world.pull();
    world.phone.settings.password = undefined;
    expect(await world.pull({ retention: { keepLast: 1 } })).toMatchObject({
      pinnedSnapshotId: snapshotId,
      pruned: [],
    });
    expect(world.said("warning")).toEqual([expect.stringContaining("Encryption has been turned off")]);
  });

  it.each([
    [10, 0],
    [1, 1],
  ])("once when files are lost in steps: keeping the last %i, that of day %i", async (keepLast, day) => {
    const world = await phoneAndStore({ bulk: { count: 100, size: 100 } });
    const results = [];
    for (const remove of [0, 35, 35, 1]) {
      world.phone.change({ remove });
      results.push(await world.pull({ retention: { keepLast } }));
    }
    expect(results.map(({ pinnedSnapshotId }) => pinnedSnapshotId)).toEqual([
      null,
      null,
      results[day].snapshotId,
      null,
    ]);
  });
});

describe("pruning", () => {
  it("finds decay that only the newest has, and keeps the last snapshot without it", async () => {
    const world = await phoneAndStore();
    await days(world, 2);
    world.phone.setFile("HomeDomain", "new", 777);
    await world.pull();
    const before = ids(world);
    decay(
      payloadIn(
        world.folder,
        world.phone.expectedFiles().find(({ path }) => path === "new"),
      ),
    );
    expect((await command(world, "prune", "--keep-last", "1")).stdout).toContain("the last without damage");
    expect(ids(world)).toEqual(before.slice(0, 2));
  });

  it("mends decay from a snapshot that has its own copy of the file, before it removes that", async () => {
    const world = await phoneAndStore();
    await days(world, 2);
    const file = world.phone.expectedFiles().find(({ path }) => path.endsWith("file-1.bin"));
    const own = payloadIn(world.snapshots()[1].path, file);
    execFileSync("cp", ["-p", own, `${own}.new`]);
    execFileSync("mv", [`${own}.new`, own]);
    decay(payloadIn(world.folder, file));
    await command(world, "prune", "--keep-last", "1");
    expect(ids(world)).toHaveLength(1);
    world.expectCurrent();
  });

  it("keeps the least damaged snapshot when none is whole", async () => {
    const world = await phoneAndStore();
    await days(world, 3);
    const before = ids(world);
    decay(
      payloadIn(
        world.folder,
        world.phone.expectedFiles().find(({ path }) => path.endsWith("file-1.bin")),
      ),
    );
    await command(world, "verify", "--all");
    decay(join(world.folder, "Manifest.db"));
    await command(world, "prune", "--keep-last", "1");
    expect(ids(world)).toEqual(before.slice(0, 2));
  });

  it.each(["--seal", "forget"])(
    "removes all plaintext by the commands that the first encrypted pull names, with %s for the index",
    async (choice) => {
      const world = await phoneAndStore({ personal: true });
      mkdirSync(world.folder);
      writeFileSync(join(world.folder, "Status.plist"), "a plain word");
      world.phone.setFile("HomeDomain", "diary", "a plain word");
      await days(world, 2, { index: true }, { messages: true });
      await command(world, "pin", ids(world)[1]);
      world.phone.settings.password = "secret";
      await world.pull({ index: true });
      const advice = world.said("warning").at(-1);
      const commands = [...advice.matchAll(/`ibackup (.*?)`/g)].map(([, words]) => words.split(" "));
      for (const words of commands.filter((words) => words[0] !== "messages" || words.includes(choice))) {
        const args = [...words, "--dir", world.dir, ...(words.includes("forget") ? ["--yes"] : [])];
        expect((await ibackup(args, { env: { BACKUP_PASSWORD: "secret" } })).code).toBe(0);
      }
      for (const [, folder] of advice.matchAll(/The folder (.*?): delete it/g))
        execFileSync("rm", ["-r", folder]);
      const files = readdirSync(world.dir, { recursive: true }).map((path) => join(world.dir, path));
      const plain = files.filter(
        (path) => statSync(path).isFile() && /a plain word|^SQLite format/.test(readFileSync(path, "latin1")),
      );
      expect([plain, ids(world).length]).toEqual([[], 1]);
    },
  );
});

describe.skipIf(lacksTmpfs())("on a disk of its own", () => {
  it("a snapshot that cannot be deleted or read stops neither a pull nor a restore", async () => {
    const world = await phoneAndStore({ createsEveryFolder: true }, mountTmpfs("300m").path);
    await days(world, 3);
    const [, unreadable, stuck] = world.snapshots();
    // It goes with the disk that it is on.
    execFileSync("mount", ["-t", "tmpfs", "tmpfs", join(stuck.path, "00")]);
    for (const name of ["snapshot.json", "snapshot.json.copy"])
      truncateSync(join(unreadable.path, "..", name));
    await days(world, 2, { retention: { keepLast: 1 } });
    expect(world.said("warning").join()).toContain("could not be deleted");
    expect(ids(world)).toEqual([expect.any(String), unreadable.id]);
    expect((await command(world, "prune")).code).toBe(3);
    expect((await command(world, "restore", world.phone.udid, "--yes")).code).toBe(0);
  });

  it("a pull warns when the next will not fit, which then prunes first, or says what pruning would free", async () => {
    const { path } = mountTmpfs("4700k");
    const world = await phoneAndStore({ bulk: { count: 1, size: 1_100_000 } }, path);
    const options = { freeBytes: 2 ** 40, retention: false };
    await days(world, 3, options, { modify: 1 });
    expect(world.said("warning")).toEqual([expect.stringContaining("The next pull will probably not fit")]);

    world.phone.change({ modify: 1 });
    const error = await world.pull(options).catch((thrown) => thrown);
    expect(error).toEqual(failure("DISK_FULL"));
    const promised = Number(/ibackup prune .* would free ([\d.]+) MiB/.exec(error.hint)[1]);
    const free = () => (statfsSync(path).bavail * 4096) / 2 ** 20;
    const [before, [, ...older]] = [free(), ids(world)];
    const { pruned } = await world.pull({ ...options, retention: { keepLast: 1 } });
    world.expectCurrent();
    expect(pruned).toEqual(expect.arrayContaining(older));
    expect(Math.abs(free() - before - promised)).toBeLessThan(0.4);
  });
});
