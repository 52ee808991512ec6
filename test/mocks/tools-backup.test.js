// idevicebackup2 sleeps for seconds in every run, so these tests run side by side.
import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { parsePlistFile } from "../../src/plist/parse.js";
import { lacksSamples, lacksTool, samplePath } from "../support/needs.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup, simulateWith } from "../support/simulator.js";

async function setUp(context, ...phones) {
  const simulated = await simulateWith(
    { phones: phones.map((phone) => ({ paired: true, ...phone })) },
    context,
  );
  const dir = scratch();
  const run = async (phone, ...args) => {
    const { stdout, stderr } = await simulated.tool("idevicebackup2", ["-u", phone.udid, ...args, dir]);
    expect(simulated.sim.violations).toEqual([]);
    return stdout + stderr;
  };
  return { ...simulated, run, dir, folder: join(dir, simulated.phone.udid) };
}

describe.skipIf(lacksTool("idevicebackup2")).concurrent("idevicebackup2", () => {
  test("pairs, takes a first backup and then an incremental one", async (context) => {
    const { phone, run, folder } = await setUp(context, {
      paired: false,
      bulk: { count: 300, size: [0, 3000] },
    });
    expect(await run(phone, "backup")).toContain("Backup Successful");
    expect(hashBackup(folder)).toEqual(phone.expectedBackup());
    const info = parsePlistFile(readFileSync(join(folder, "Info.plist")));
    expect(info["Installed Applications"]).toHaveLength(3);
    expect(info.Applications["com.example.notes"].PlaceholderIcon.toString("latin1", 1, 4)).toBe("PNG");
    expect(Object.keys(info["iTunes Files"])).toContain("iTunesPrefs");
    expect(phone.notifications.posted.at(-1)).toBe("com.apple.itunes-mobdev.syncDidFinish");

    phone.change({ modify: 0.1, add: 2, remove: 3 });
    expect(await run(phone, "backup")).toContain("Backup Successful");
    expect(hashBackup(folder)).toEqual(phone.expectedBackup());
    expect(phone.jobs).toMatchObject([{ full: true }, { full: false, filesSent: 32 }]);
  });

  test.for([undefined, "pässword"])(
    "restores onto a second phone, with the password %s",
    async (password, context) => {
      const { sim, phone, run, dir } = await setUp(context, { password }, { personal: false });
      const target = sim.phones[1];
      target.wipe();
      await run(phone, "backup");
      const verified = await ibackup(["verify", join(dir, phone.udid)], {
        env: { BACKUP_PASSWORD: password },
      });
      expect(verified).toMatchObject({ code: 0 });
      const flags = ["--system", "--settings", "--remove", ...(password ? ["--password", password] : [])];
      expect(await run(target, "-s", phone.udid, "restore", ...flags)).toContain("Restore Successful");
      expect(target.expectedFiles({ encrypted: true })).toEqual(phone.expectedFiles());
      expect(target.apps.map(({ bundleId }) => bundleId)).toEqual([
        "com.example.notes",
        "com.example.puzzle",
      ]);
      expect(target.powerEvents).toEqual(["restart"]);
    },
  );

  test.skipIf(lacksSamples())(
    "restores an encrypted backup that the simulator did not make",
    async (context) => {
      const { phone, run, dir } = await setUp(context, { iosVersion: "26.1" });
      cpSync(samplePath("backups/made-encrypted"), join(dir, "sample"), { recursive: true });
      const flags = ["--system", "--remove", "--password", "correct horse"];
      expect(await run(phone, "-s", "sample", "restore", ...flags)).toContain("Restore Successful");
      const hashes = Object.fromEntries(
        phone.expectedFiles().map(({ path, sha256 }) => [path, sha256.slice(0, 16)]),
      );
      expect(hashes).toEqual({
        "Library/SMS/sms.db": "42dd821da403d8ed",
        "Library/AddressBook/AddressBook.sqlitedb": "13553e5cf249037c",
        "Library/empty.txt": "e3b0c44298fc1c14",
        "Library/one-block.txt": "9f9f5111f7b27a78",
        "Documents/note.txt": "c0098bfa485ed8d4",
      });
    },
  );

  test("copies the phone's own backup before a restore", async (context) => {
    const { phone, run, dir } = await setUp(context, {});
    await run(phone, "backup");
    expect(await run(phone, "restore", "--system", "--copy", "--no-reboot")).toContain("Restore Successful");
    expect(readdirSync(dir).sort()).toEqual([phone.udid, expect.stringMatching(/-\d{8}-\d{6}$/)]);
    expect(phone.powerEvents).toEqual([]);
  });

  test("is told of a damaged backup", async (context) => {
    const { phone, run, folder } = await setUp(context, {});
    await run(phone, "backup");
    writeFileSync(join(folder, "3d/3d0d7e5fb2ce288813306e4d4636395e047a3d28"), "SQLite format 3\0");
    expect(await run(phone, "restore", "--system")).toContain(
      "does not match its digest (MBErrorDomain/205)",
    );
  });

  test("turns encryption on, changes the password and turns it off", async (context) => {
    const { phone, run } = await setUp(context, {});
    await run(phone, "encryption", "on", "first");
    expect(phone.settings.password).toBe("first");
    expect(await run(phone, "changepw", "wrong", "second")).toContain("MBErrorDomain/207");
    await run(phone, "changepw", "first", "second");
    expect(phone.settings.password).toBe("second");
    await run(phone, "encryption", "off", "second");
    expect(phone.settings.password).toBeUndefined();
  });

  test("asks for iCloud backup", async (context) => {
    const { phone, run } = await setUp(context, {});
    expect(await run(phone, "cloud", "on")).toContain("enabled successfully");
    expect(phone.settings.cloudBackup).toBe(true);
  });

  test("finishes a backup that stopped while moving", async (context) => {
    const { phone, run, folder } = await setUp(context, {});
    await run(phone, "backup");
    phone.change();
    phone.inject({ step: "move-manifest", skip: 1, action: { error: 104 } });
    expect(await run(phone, "backup")).toContain("MBErrorDomain/104");
    expect(await run(phone, "backup")).toContain("Backup Successful");
    expect(hashBackup(folder)).toEqual(phone.expectedBackup());
  });
});
