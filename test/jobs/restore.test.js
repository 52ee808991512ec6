import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { restore } from "../../src/jobs/restore/restore.js";
import { buildXmlPlist } from "../../src/plist/build.js";
import { parsePlistFile } from "../../src/plist/parse.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { ibackup, inTerminal, jsonLines, lacksTerminal } from "../support/run.js";
import { hashBackup } from "../support/simulator.js";

const APPS_FILE = "/iTunesRestore/RestoreApplications.plist";
const COMPLETE = {
  RestoreSystemFiles: true,
  RestorePreserveSettings: false,
  RemoveItemsNotRestored: true,
  RestoreShouldReboot: true,
  RestoreDontCopyBackup: true,
};

/** A pulled phone, and a second one to restore onto. */
async function twoPhones(source = {}, target = {}) {
  const world = await phoneAndStore(source);
  await world.pull();
  const newPhone = world.sim.addPhone({ paired: true, personal: false, ...target });
  const line = (...more) => [
    "restore",
    world.phone.udid,
    "--dir",
    world.dir,
    "--udid",
    newPhone.udid,
    ...more,
  ];
  const payload = join(
    world.folder,
    [...hashBackup(world.folder).keys()].find((path) => path.includes("/")),
  );
  return { ...world, newPhone, line, payload };
}

describe("restore", () => {
  it("leaves a difference in the patch level of iOS to the phone", async () => {
    const { newPhone, line } = await twoPhones({ iosVersion: "18.5.2" }, { iosVersion: "18.5" });
    expect((await ibackup(line("--yes"))).code).toBe(0);
    expect(newPhone.jobs).toMatchObject([{ name: "Restore", outcome: "finished" }]);
  });

  it.each([undefined, "pässword"])(
    "gives a second phone the same files, with password %s",
    async (password) => {
      const { phone, newPhone, line, folder, sim } = await twoPhones({ personal: true, password });
      const before = hashBackup(folder);
      const env = { BACKUP_PASSWORD: password, DEBUG: "ibackup:*" };
      const { code, stdout, stderr } = await ibackup(line("--yes"), { env });
      expect([code, stdout]).toEqual([0, expect.stringMatching(/not in the backup is DELETED/)]);
      expect(newPhone.expectedFiles({ encrypted: true })).toEqual(phone.expectedFiles());
      expect(newPhone.jobs[0].request).toMatchObject({ SourceIdentifier: phone.udid, Options: COMPLETE });
      expect(parsePlistFile(newPhone.media.read(APPS_FILE))).toEqual(
        parsePlistFile(readFileSync(join(folder, "Info.plist"))).Applications,
      );
      expect(hashBackup(folder)).toEqual(before);
      expect(stderr).toMatch(/ibackup:mobilebackup2 > Restore/);
      expect(stdout + stderr).not.toMatch(/ssword|PRIVATE KEY/);
      expect(sim.violations).toEqual([]);
    },
  );

  it("takes an older snapshot back onto the same phone", async () => {
    const world = await phoneAndStore();
    const files = world.phone.expectedFiles();
    const { snapshotId } = await world.pull();
    world.phone.change();
    await world.pull();
    const { stdout } = await ibackup(["restore", world.dir, "--snapshot", snapshotId, "--yes", "--json"]);
    expect(jsonLines(stdout).at(-1)).toMatchObject({
      event: "result",
      restored: true,
      sentFiles: files.length,
    });
    expect(world.phone.expectedFiles()).toEqual(files);
  });

  it.each([
    [
      ["--skip-system-files", "--keep-settings"],
      { RestoreSystemFiles: false, RestorePreserveSettings: true },
    ],
    [
      ["--keep-other-files", "--no-reboot", "--skip-apps"],
      { RemoveItemsNotRestored: false, RestoreShouldReboot: false },
    ],
    [["--system", "--settings", "--remove"], {}],
  ])("with %j still sends all five booleans", async (flags, narrowed) => {
    const { newPhone, line } = await twoPhones();
    expect((await ibackup(line("--yes", ...flags))).code).toBe(0);
    expect(newPhone.jobs[0].request.Options).toEqual({ ...COMPLETE, ...narrowed });
    expect(newPhone.media.read(APPS_FILE) === undefined).toBe(flags.includes("--skip-apps"));
  });

  it("with --copy lets the phone copy its own backup beside the original", async () => {
    const { dir, folder, phone, pull } = await phoneAndStore();
    await pull();
    const before = hashBackup(folder);
    expect((await ibackup(["restore", folder, "--yes", "--copy"])).code).toBe(0);
    const copy = readdirSync(dir).find((name) => name.startsWith(`${phone.udid}-`));
    expect([hashBackup(join(dir, copy)), hashBackup(folder)]).toEqual([before, before]);
    expect((await ibackup(["snapshots", "Simulated iPhone", "--dir", dir])).code).toBe(0);
  });

  it.each([
    ["a missing --yes", 7, { flags: [] }],
    ["a dry run", 0, { flags: ["--dry-run", "--yes"] }],
    ["a wrong password", 42, { source: { password: "right" }, password: "wrong" }],
    ["no password", 41, { source: { password: "right" } }],
    ["a missing file", 43, { spoil: ({ payload }) => rmSync(payload), flags: ["--yes", "--quick"] }],
    ["a changed file", 43, { spoil: ({ payload }) => writeFileSync(payload, "x", { flag: "r+" }) }],
    ["an unfinished backup", 43, { spoil: ({ folder }) => rmSync(join(folder, "Status.plist")) }],
    ["a switch with a value", 2, { flags: ["--yes", "--dry-run=1"] }],
    ["an older iOS", 22, { target: { iosVersion: "18.4.1" } }],
    ["a phone that is not activated", 22, { target: { activated: false } }],
    ["Find My", 22, { target: { findMy: true } }],
  ])(
    "sends no request after %s",
    async (_, exitCode, { source, target, password, spoil, flags = ["--yes"] }) => {
      const world = await twoPhones(source, target);
      spoil?.(world);
      expect((await ibackup(world.line(...flags), { env: { BACKUP_PASSWORD: password } })).code).toBe(
        exitCode,
      );
      expect([world.newPhone.jobs, world.newPhone.media.read(APPS_FILE)]).toEqual([[], undefined]);
    },
  );

  it.skipIf(lacksTerminal()).each([
    ["y", 0, 1],
    ["", 130, 0],
  ])("asks on a terminal, where %j gives exit code %i", async (answer, exitCode, requests) => {
    const { line, newPhone } = await twoPhones();
    const { code } = await inTerminal(line(), [[/Overwrite the phone/, answer]]);
    expect([code, newPhone.jobs.length]).toEqual([exitCode, requests]);
  });

  it("refuses another tool's backup with emptied files, unless the damage is allowed", async () => {
    const { folder, dir, phone, newPhone } = await twoPhones();
    rmSync(join(dir, ".ibackup"), { recursive: true });
    const { id } = phone.expectedFiles().find(({ domain, size }) => domain.endsWith(".bulk") && size > 0);
    writeFileSync(join(folder, id.slice(0, 2), id), "");
    const line = ["restore", folder, "--udid", newPhone.udid, "--dry-run"];
    expect(await ibackup(line)).toMatchObject({
      code: 43,
      stderr: expect.stringMatching(/is empty.*--allow-damage/s),
    });
    expect(await ibackup([...line, "--allow-damage"])).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/is damaged/),
    });
  });

  it("takes the list of apps off the phone again when it fails", async () => {
    const { folder, newPhone } = await twoPhones();
    newPhone.inject({ step: "download-files", action: { error: 106 } });
    await expect(restore(folder, { udid: newPhone.udid, confirm: () => true })).rejects.toEqual(
      failure("DEVICE_NOT_READY"),
    );
    expect(newPhone.media.list("/")).not.toContain("iTunesRestore");
  });

  it("works without a list of apps, and keeps pulls away meanwhile", async () => {
    const { folder, newPhone, pull } = await twoPhones();
    const { Applications: _, ...info } = parsePlistFile(readFileSync(join(folder, "Info.plist")));
    writeFileSync(join(folder, "Info.plist"), buildXmlPlist(info));
    const confirm = () =>
      expect(pull())
        .rejects.toEqual(failure("STORE_LOCKED"))
        .then(() => true);
    expect(await restore(folder, { udid: newPhone.udid, confirm })).toMatchObject({
      restored: true,
      plan: { appCount: 0 },
    });
  });
});
