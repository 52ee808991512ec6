// libimobiledevice is the judge here: it and ibackup must be able to take over from each other.
import {
  existsSync,
  readdirSync,
  readFileSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, it } from "vitest";
import { verifyBackup } from "../../src/jobs/verify.js";
import { parsePlistFile } from "../../src/plist/parse.js";
import { lacksTool } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";

async function theirs({ tool }, ...args) {
  const { code, stdout, stderr } = await tool("idevicebackup2", args);
  expect(code, stdout + stderr).toBe(0);
}

function infoOf(folder) {
  const {
    GUID,
    "Last Backup Date": date,
    ...rest
  } = parsePlistFile(readFileSync(join(folder, "Info.plist")));
  expect([GUID, date]).toEqual([expect.stringMatching(/^[0-9A-F]{32}$/), expect.any(Date)]);
  return rest;
}

describe.skipIf(lacksTool("idevicebackup2", "idevicepair", "ideviceinfo"))(
  "ibackup and libimobiledevice",
  () => {
    it.each([undefined, "secret"])("receive the same backup, with password %s", async (password) => {
      const world = await phoneAndStore({ personal: true, password });
      const other = scratch();
      await world.pull();
      await theirs(world, "backup", other);
      expect(hashBackup(world.folder)).toEqual(hashBackup(join(other, world.phone.udid)));
      expect(infoOf(world.folder)).toEqual(infoOf(join(other, world.phone.udid)));
      expect(Object.values(infoOf(world.folder).Applications)[0].PlaceholderIcon.length).toBeGreaterThan(0);
      expect(world.sim.violations).toEqual([]);
    });

    it("continue each other's backup incrementally, with no false report of damage", async () => {
      const world = await phoneAndStore();
      const versions = [];
      for (const byUs of [false, true, false, true]) {
        world.phone.change();
        versions.unshift(world.phone.expectedBackup());
        if (byUs) await world.pull();
        else await theirs(world, "backup", world.dir);
        world.expectCurrent();
        for (const { path } of world.snapshots()) expect((await verifyBackup(path)).problems).toEqual([]);
      }
      expect(world.phone.jobs.map(({ full }) => full)).toEqual([true, false, false, false]);
      // The other tool overwrote our second backup in place, and reached none of the others.
      expect(world.snapshots().map(({ path }) => hashBackup(path))).toEqual([
        versions[0],
        versions[1],
        versions[3],
      ]);
      expect(world.snapshots().map(({ origin }) => origin)).toEqual(["pull", "other-tool", "other-tool"]);
    });

    it("do not make decay official when the other has updated the folder", async () => {
      const world = await phoneAndStore({ bulk: { count: 5, size: 100 } });
      await world.pull();
      const { id } = world.phone.expectedFiles().find(({ size }) => size === 100);
      const path = join(world.folder, id.slice(0, 2), id);
      const seconds = (Math.floor(statSync(path).mtimeMs) + 0.5) / 1000;
      writeFileSync(path, Buffer.alloc(100));
      utimesSync(path, seconds, seconds);
      world.phone.change({ add: 1 });
      await theirs(world, "backup", world.dir);
      await world.pull();
      expect((await verifyBackup(world.folder)).problems).toMatchObject([{ kind: "checksum-mismatch", id }]);
    });

    it("pin our last snapshot when the other has backed up a wiped phone over the newest", async () => {
      const world = await phoneAndStore();
      const { snapshotId } = await world.pull();
      await world.pull();
      world.phone.wipe();
      await theirs(world, "backup", world.dir);
      await world.pull({ retention: { keepLast: 1 } });
      expect(world.snapshots().at(-1)).toMatchObject({ id: snapshotId, pinned: true });
      expect(world.said("warning").join()).toContain(`Snapshot ${snapshotId} is pinned`);
    });

    it("set aside what the other left unfinished, and follow with a full backup", async () => {
      const world = await phoneAndStore();
      await world.pull();
      world.phone.change();
      world.phone.inject({ step: "move-manifest", action: { error: 1 } });
      await world.tool("idevicebackup2", ["backup", world.dir]);
      const broken = hashBackup(world.folder);
      expect(await world.pull()).toMatchObject({ full: true });
      world.expectCurrent();
      const [, movedTo] = world
        .said("warning")
        .join()
        .match(/interrupted while moving\. It is set aside in (.*?), /);
      expect(hashBackup(movedTo)).toEqual(broken);
    });

    it("set aside a backup whose Manifest.plist was emptied", async () => {
      const world = await phoneAndStore();
      await theirs(world, "backup", world.dir);
      truncateSync(join(world.folder, "Manifest.plist"));
      expect(await world.pull()).toMatchObject({ full: true });
      expect(readdirSync(world.layout.setAside)).toHaveLength(1);
      expect(existsSync(world.layout.staging)).toBe(false);
    });

    it("use each other's pairing", async () => {
      const world = await phoneAndStore({ paired: false });
      const pairRequests = () => world.phone.requests.filter(({ name }) => name === "Pair").length;
      expect((await ibackup(["pair"])).stdout).toMatch(/^Paired with/);
      expect((await world.tool("ideviceinfo", ["-k", "SerialNumber"])).stdout).toMatch(/^\w{8,}\n$/);
      expect(pairRequests()).toBe(1);
      expect((await world.tool("idevicepair", ["unpair"])).code).toBe(0);
      expect((await world.tool("idevicepair", ["pair"])).code).toBe(0);
      await world.pull({ pair: false });
      expect(pairRequests()).toBe(2);
      expect(world.sim.violations).toEqual([]);
    });

    it.each([undefined, "secret"])(
      "restore each other's backups and older snapshots, with password %s",
      async (password) => {
        const world = await phoneAndStore({ password });
        const { sim, phone } = world;
        const files = phone.expectedFiles();
        const other = scratch();
        await theirs(world, "backup", other);
        await world.pull();
        phone.change();
        await world.pull();
        const [first, second] = [{}, {}].map(() => sim.addPhone({ paired: true, personal: false }));

        const older = dirname(world.snapshots()[1].path);
        const complete = ["--system", "--settings", "--remove"];
        const unlock = password ? ["--password", password] : [];
        await theirs(world, "-u", first.udid, "-s", phone.udid, "restore", ...complete, ...unlock, older);
        const env = { BACKUP_PASSWORD: password };
        expect(
          (await ibackup(["restore", other, "-u", second.udid, "--yes", ...complete], { env })).code,
        ).toBe(0);

        expect(first.expectedFiles()).toEqual(files);
        expect(second.expectedFiles()).toEqual(files);
        const requestOf = ({ jobs }) => ({ ...jobs[0].request, TargetIdentifier: "" });
        // Version 1.3.0 leaves out a boolean whose value is the phone's default.
        expect(requestOf(second)).toEqual({
          ...requestOf(first),
          Options: { RestoreShouldReboot: true, ...requestOf(first).Options },
        });
        expect((await verifyBackup(world.snapshots()[1].path, { password })).problems).toEqual([]);
      },
    );

    it("send the same requests for a password, iCloud backup and a restart", async () => {
      const world = await phoneAndStore();
      const { phone, tool } = world;
      const env = { BACKUP_PASSWORD: "one", BACKUP_PASSWORD_NEW: "two", IBACKUP_DIR: world.dir };
      await theirs(world, "encryption", "on", "one", scratch());
      await theirs(world, "changepw", "one", "two", scratch());
      await theirs(world, "encryption", "off", "two", scratch());
      await theirs(world, "cloud", "on", scratch());
      await ibackup(["encryption", "on"], { env: { ...env, BACKUP_PASSWORD_NEW: "one" } });
      await ibackup(["encryption", "change"], { env });
      await ibackup(["encryption", "off"], { env: { ...env, BACKUP_PASSWORD: "two" } });
      await ibackup(["cloud", "on"]);
      const requests = phone.jobs.map(({ request }) => request);
      expect(requests.slice(4, 7)).toEqual(requests.slice(0, 3));
      expect(requests[7]).toEqual({ ...requests[3], CloudBackupState: true });

      await tool("idevicediagnostics", ["restart"]);
      await expect.poll(async () => (await ibackup(["device", "restart"])).code).toBe(0);
      const restarts = phone.requests.filter(({ name }) => name === "Restart").map(({ body }) => body);
      expect(restarts).toEqual([restarts[0], restarts[0]]);
    });
  },
);
