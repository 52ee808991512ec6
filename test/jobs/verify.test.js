import { rmSync, statSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { verifyBackup } from "../../src/jobs/verify.js";
import { flipBit, hashTree, PASSWORD, PHOTO, payloadPath } from "../support/backup-fixture.js";
import { lacksTool } from "../support/needs.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { simulate } from "../support/simulator.js";

const withPassword = { env: { BACKUP_PASSWORD: PASSWORD } };

async function pulled(options = {}) {
  const { phone } = await simulate(options);
  const dir = scratch();
  const command = (args, more) => ibackup([...args, "--dir", dir], more);
  const pull = async (...flags) => expect((await command(["pull", ...flags])).code).toBe(0);
  phone.setFile(PHOTO.domain, PHOTO.path, PHOTO.content);
  await pull();
  const folder = join(dir, phone.udid);
  return { phone, command, pull, folder, photo: payloadPath(folder, PHOTO.domain, PHOTO.path) };
}

describe("a pulled backup", () => {
  it("is sound, has one flipped bit in a photo found and named, and is repaired as advised", async () => {
    const { phone, command, pull, folder, photo } = await pulled();
    expect(await verifyBackup(folder)).toMatchObject({ ok: true, warnings: [], unprovenFiles: 0 });
    flipBit(photo, 654_321);
    const { code, stdout } = await command(["verify", phone.udid]);
    expect(code).toBe(4);
    expect(stdout.match(/^Damage: .*/gm)).toEqual([
      expect.stringContaining(`${PHOTO.domain}/${PHOTO.path} differs from the checksum`),
    ]);
    await pull("--full");
    expect((await verifyBackup(folder)).problems).toEqual([]);
  });

  it("that is encrypted is checked without the password, which only adds the names", async () => {
    const { folder, photo } = await pulled({ password: PASSWORD });
    const sound = await verifyBackup(folder);
    expect(sound).toMatchObject({ ok: true, warnings: [] });
    expect(sound.checks).toContainEqual({
      name: "checksums",
      files: Object.keys(hashTree(folder)).length,
      skipped: null,
    });
    flipBit(photo, 654_321);
    const damage = { kind: "checksum-mismatch", id: photo.slice(-40) };
    expect((await verifyBackup(folder)).problems).toMatchObject([{ ...damage, path: null }]);
    expect((await verifyBackup(folder, { password: PASSWORD })).problems).toMatchObject([
      { ...damage, path: PHOTO.path },
    ]);
  });

  it("has its other files checked when its manifest is lost", async () => {
    const { folder, photo } = await pulled();
    truncateSync(join(folder, "Manifest.db"));
    rmSync(photo);
    const { problems } = await verifyBackup(folder);
    expect(problems.map(({ kind }) => kind).sort()).toEqual(["bad-manifest", "checksum-mismatch", "missing"]);
  });
});

describe("snapshots", () => {
  it("are all verified, with a shared file read once and its damage named in each", async () => {
    const { phone, command, pull, photo } = await pulled();
    phone.change();
    await pull();
    expect(await command(["verify", "--all"])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("2 snapshots: none with damage"),
    });
    flipBit(photo, 7);
    const { code, stdout } = await command(["verify", phone.udid, "--all", "--json"]);
    const reports = JSON.parse(stdout);
    expect([code, statSync(photo).nlink]).toEqual([4, 2]);
    expect(reports.map(({ problems }) => problems.map(({ path }) => path))).toEqual([
      [PHOTO.path],
      [PHOTO.path],
    ]);
    expect(reports.map(({ bytesRead }) => bytesRead > PHOTO.content.length)).toEqual([true, false]);
  });

  it("are verified by their checksums when the password is another phone's", async () => {
    const { command } = await pulled({ password: "another" });
    expect(await command(["verify", "--all"], withPassword)).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("checked without one"),
    });
  });

  it("are compared by their ids, and only the newest is listed as the phone's backup", async () => {
    const { phone, command, pull, folder } = await pulled({ password: PASSWORD });
    phone.removeFile(PHOTO.domain, PHOTO.path);
    phone.setFile("HomeDomain", "new.txt", Buffer.from("new"));
    await pull();
    const [newest, older] = JSON.parse((await command(["snapshots", "--json"])).stdout);
    const { stdout } = await command(["diff", older.id, `${phone.udid}@${newest.id}`], withPassword);
    expect(stdout.split("\n\n")[0]).toBe(
      `removed  ${PHOTO.domain}/${PHOTO.path}\nadded    HomeDomain/new.txt`,
    );
    expect(JSON.parse((await command(["backups", "--json"])).stdout)).toMatchObject([
      { path: folder, source: "store", size: newest.size },
    ]);
  });
});

describe.skipIf(lacksTool("idevicebackup2"))("an encrypted backup that idevicebackup2 made", () => {
  it("verifies, and decrypts to one that idevicebackup2 restores with no password", async () => {
    const { sim, phone, tool } = await simulate({ password: PASSWORD }, { personal: false });
    const [dir, plain, target] = [scratch(), scratch(), sim.phones[1]];
    expect((await tool("idevicebackup2", ["-u", phone.udid, "backup", dir])).code).toBe(0);
    expect(await verifyBackup(dir, { password: PASSWORD })).toMatchObject({ ok: true, warnings: [] });
    expect((await ibackup(["decrypt", dir, "--out", join(plain, phone.udid)], withPassword)).code).toBe(0);
    const restore = await tool("idevicebackup2", [
      "-u",
      target.udid,
      "-s",
      phone.udid,
      "restore",
      "--system",
      "--remove",
      "--no-reboot",
      plain,
    ]);
    expect(restore.stdout).toContain("Restore Successful");
    expect(target.expectedFiles({ encrypted: true })).toEqual(phone.expectedFiles());
  });
});
