import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statfsSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { verifyBackup } from "../../src/jobs/verify.js";
import { checkDiskPresent } from "../../src/store/disk/mounts.js";
import { exchangeFolders } from "../../src/store/disk/native.js";
import { lacksRoot, lacksTool } from "../support/needs.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { IBACKUP, ibackup, run } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";
import { lacksExfat, lacksTmpfs, mountExfat, mountTmpfs } from "../support/volumes.js";

describe.skipIf(lacksExfat())("a store on exFAT", () => {
  it("takes incremental and full backups, and says that it keeps no history", async () => {
    const world = await phoneAndStore({}, mountExfat());
    for (const full of [false, false, true]) {
      world.phone.change();
      await world.pull({ full });
      world.expectCurrent();
      expect(world.snapshots()).toHaveLength(1);
      expect((await verifyBackup(world.folder)).problems).toEqual([]);
    }
    expect(world.phone.jobs.map(({ full }) => full)).toEqual([true, false, true]);
    expect(world.said("notice").join()).toMatch(/no hard links, so no history is kept/);
  });

  it("still keeps the backup from before a wipe", async () => {
    const world = await phoneAndStore({}, mountExfat());
    await world.pull();
    const before = world.phone.expectedBackup();
    world.phone.change({ remove: 30 });
    await world.pull();
    world.expectCurrent();
    expect(world.snapshots()[1].pinned).toBe(true);
    expect(hashBackup(world.snapshots()[1].path)).toEqual(before);
  });
});

describe.skipIf(lacksTmpfs())("a store on a disk of its own", () => {
  it("is not made anew on the bare mount point", async () => {
    const disk = mountTmpfs("200m");
    const world = await phoneAndStore({}, join(disk.path, "phones"));
    await world.pull();
    disk.unmount();
    await expect(world.pull()).rejects.toEqual(failure("STORE_UNAVAILABLE", /not mounted/));
    for (const command of ["snapshots", "status", "prune"]) {
      expect((await ibackup([command, "--dir", world.dir])).code).toBe(34);
    }
    expect(readdirSync(disk.path)).toEqual([]);
    await world.pull({ newStore: true });
    world.expectCurrent();
  });

  it("is made anew if it was deleted while its disk is there", async () => {
    const world = await phoneAndStore({}, join(mountTmpfs("200m").path, "phones"));
    await world.pull();
    rmSync(world.dir, { recursive: true });
    expect(await world.pull()).toMatchObject({ full: true });
  });

  it("tells the phone its true free space, and says what is needed when that is too little", async () => {
    const { path } = mountTmpfs("20m");
    const world = await phoneAndStore({ extraSpaceNeeded: 5 * 2 ** 30 }, path);
    const error = await world.pull().catch((thrown) => thrown);
    expect(error).toEqual(failure("DISK_FULL", /it needs 5\.1 GiB, and 20\.0 MiB is free/));
    const { bavail, bsize } = statfsSync(path);
    expect(Math.abs(error.details.availableBytes - bavail * bsize)).toBeLessThan(100_000);
    expect((await ibackup(["pull", "--dir", path, "--free-space", "1T"])).code).toBe(0);
  });

  it("hangs up when the disk fills up in mid-file, and frees what it cannot resume", async () => {
    const { path } = mountTmpfs("4m");
    const world = await phoneAndStore({ password: "secret", bulk: { count: 1, size: 20_000_000 } }, path);
    await expect(world.pull({ freeBytes: 2 ** 40 })).rejects.toEqual(
      failure("DISK_FULL", /The disk is full/),
    );
    await expect.poll(() => world.phone.jobs[0].outcome).toBe("lost");
    expect(existsSync(world.layout.staging)).toBe(false);
  });

  it("can be pruned when the disk is full to the last byte", async () => {
    const { path } = mountTmpfs("4m");
    const world = await phoneAndStore({}, path);
    for (let i = 0; i < 2; i++) await world.pull({ freeBytes: 2 ** 40 });
    expect(() => writeFileSync(join(path, "filler"), Buffer.alloc(5_000_000))).toThrow(/ENOSPC/);
    expect((await ibackup(["prune", "--dir", path, "--keep-last", "1"])).code).toBe(0);
    expect(world.snapshots()).toHaveLength(1);
  });

  it("that is read-only is an unwritable folder", async () => {
    const disk = mountTmpfs("4m");
    disk.remount("ro");
    await phoneAndStore();
    expect(await ibackup(["pull", "--dir", disk.path])).toMatchObject({
      code: 30,
      stderr: expect.stringMatching(/EROFS/),
    });
  });
});

describe("a missing disk", () => {
  it("is noticed by its line in fstab, and by a link that leads nowhere", () => {
    const root = scratch();
    const point = join(root, "my disk");
    mkdirSync(point);
    const fstab = join(root, "fstab");
    writeFileSync(
      fstab,
      `# /dev/old ${root} ext4\nUUID=1 / ext4\nUUID=2 ${point.replace(" ", "\\040")} ext4 nofail 0 2\n`,
    );
    expect(() => checkDiskPresent(join(point, "phones"), fstab)).toThrow(
      failure("STORE_UNAVAILABLE", /expects one at/),
    );
    expect(checkDiskPresent(join(root, "my disk 2"), fstab)).toBeUndefined();
    symlinkSync(join(root, "away"), join(root, "link"));
    expect(() => checkDiskPresent(join(root, "link/phones"), fstab)).toThrow(
      failure("STORE_UNAVAILABLE", /leads nowhere/),
    );
  });
});

describe("publishing", () => {
  it.skipIf(process.platform !== "linux")("swaps two folders in one step", () => {
    const [a, b] = [scratch(), scratch()];
    writeFileSync(join(a, "file"), "");
    expect(exchangeFolders(a, b)).toBe(true);
    expect([readdirSync(a), readdirSync(b)]).toEqual([[], ["file"]]);
  });

  it.skipIf(lacksRoot() || lacksTool("strace"))(
    "flushes the disk after the last link, and asks it for lost writes before the swap",
    async () => {
      const world = await phoneAndStore();
      await world.pull();
      const log = join(scratch(), "calls");
      const pull = [process.execPath, IBACKUP, "pull", "--dir", world.dir, "--no-index"];
      await run("strace", [
        "-f",
        "--seccomp-bpf",
        "-o",
        log,
        "-e",
        "trace=syncfs,renameat2,link,linkat",
        ...pull,
      ]);
      const calls = readFileSync(log, "utf8").match(/syncfs|RENAME_EXCHANGE|link(?=(at)?\(.*next)/g);
      expect(calls.filter((call, i) => call !== "link" || calls[i - 1] !== "link")).toEqual([
        "link",
        "syncfs",
        "syncfs",
        "RENAME_EXCHANGE",
      ]);
    },
  );

  it.skipIf(lacksTool("bash"))("names a file that is too large for the disk", async () => {
    const { dir } = await phoneAndStore({ bulk: { count: 1, size: 5_000_000 } });
    const limited = [
      "-c",
      'ulimit -f 2000; exec "$@"',
      "bash",
      process.execPath,
      IBACKUP,
      "pull",
      "--dir",
      dir,
    ];
    expect(await run("bash", limited)).toMatchObject({
      code: 32,
      stderr: expect.stringMatching(/too large for this disk/),
    });
  });
});
