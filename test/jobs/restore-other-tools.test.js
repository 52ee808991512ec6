import { cpSync, readFileSync, renameSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import Database from "better-sqlite3";
import { describe, expect, it } from "vitest";
import { findBackups } from "../../src/jobs/find-backups.js";
import { checkFiles } from "../../src/jobs/restore/check-backup.js";
import { restore } from "../../src/jobs/restore/restore.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { parsePlistFile } from "../../src/plist/parse.js";
import {
  hashTree,
  NOTE,
  noise,
  PASSWORD,
  PHOTO,
  payloadPath,
  writeBackup,
} from "../support/backup-fixture.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";
import { simulate } from "../support/simulator.js";

const CASE_UDID = "00008130-AAAAAAAAAAAAAAAA";

function copyOf(name) {
  const parent = scratch();
  cpSync(join(import.meta.dirname, "../fixtures/backups", name), parent, { recursive: true });
  return join(parent, CASE_UDID);
}

async function restoreOntoNewPhone(folder, options) {
  const { phone } = await simulate({ personal: false });
  const { plan } = await restore(folder, { confirm: () => true, ...options });
  return { phone, warnings: plan.warnings.join("\n") };
}

async function warningsOf(path, options = {}) {
  const heard = [];
  const onEvent = ({ event, message }) => event === "warning" && heard.push(message);
  await checkFiles({ path }, options.password, { onEvent, ...options });
  return heard.join("\n");
}

function editPlist(folder, name, changes) {
  const path = join(folder, name);
  writeFileSync(path, buildBinaryPlist({ ...parsePlistFile(readFileSync(path)), ...changes }));
}

const runSql = (folder, sql) => new Database(join(folder, "Manifest.db")).exec(sql).close();

describe("another tool's backup", () => {
  it.each([false, true])("has its short photo named by a restore (quick %s)", async (quick) => {
    expect(await warningsOf(copyOf("cut-photo"), { quick })).toMatch(/IMG_0001.JPG is shorter/);
  });

  it("has its short photo named also after a pull has adopted the folder", async () => {
    const folder = copyOf("cut-photo");
    const { pull, snapshots } = await phoneAndStore({ udid: CASE_UDID }, dirname(folder));
    await pull();
    const { path } = snapshots().at(-1);
    const { plan } = await restore(path, { confirm: () => false });
    expect(plan.warnings).toEqual([expect.stringMatching(/IMG_0001.JPG is shorter/)]);
  });

  it("with an unpadded manifest is damaged, with or without the password, and restores only if that is allowed", async () => {
    const folder = copyOf("unpadded-manifest");
    for (const password of ["pw", undefined])
      expect((await verifyBackup(folder, { password })).problems).toMatchObject([
        { kind: "unpadded-manifest" },
      ]);
    await expect(warningsOf(folder, { password: "pw" })).rejects.toEqual(
      failure("BACKUP_DAMAGED", /padding/),
    );
    expect(await warningsOf(folder, { password: "pw", allowDamage: true })).toMatch(/padding/);
  });

  it.each([
    ["missing", () => {}],
    ["garbled", (folder) => writeFileSync(join(folder, "Info.plist"), "<?xml")],
  ])("restores with its Info.plist %s, and stays as it was", async (_, spoil) => {
    const folder = copyOf("no-info-plist");
    spoil(folder);
    const before = hashTree(folder);
    const { phone, warnings } = await restoreOntoNewPhone(folder);
    expect(warnings).toMatch(/Info.plist .* no apps/);
    expect(phone.expectedFiles().map(({ path }) => basename(path))).toContain("IMG_0001.JPG");
    expect(hashTree(folder)).toEqual(before);
  });

  it("is restored with the spelling of the password that opened its keybag", async () => {
    const { phone } = await restoreOntoNewPhone(copyOf("decomposed-password"), { password: "caf\u00e9 1" });
    expect(phone.expectedFiles().map(({ path }) => basename(path))).toContain("IMG_0001.JPG");
  });

  it("with a decrypted manifest over encrypted files is listed as encrypted, and not restored", async () => {
    const folder = copyOf("plain-manifest");
    expect(await findBackups({ folders: [folder] })).toMatchObject([{ encrypted: true }]);
    await expect(restoreOntoNewPhone(folder, { password: "pw" })).rejects.toEqual(
      failure("BACKUP_DAMAGED", /Manifest.db has been decrypted/),
    );
  });

  it("of iOS 10.0 is checked for its files and its password, without its records", async () => {
    const files = [NOTE, PHOTO].map((file) => ({ ...file, record: noise(96) }));
    const folder = writeBackup(scratch(), files, { password: PASSWORD, format: "db-10.1" });
    runSql(folder, "INSERT INTO Properties VALUES ('passwordHash', x'00')");
    expect(await warningsOf(folder, { password: PASSWORD })).toMatch(/iOS 10.0 .* not checked/);
    await expect(verifyBackup(folder)).rejects.toEqual(failure("UNSUPPORTED"));
    await expect(warningsOf(folder, { password: "no" })).rejects.toEqual(failure("WRONG_PASSWORD"));
    rmSync(payloadPath(folder, NOTE.domain, NOTE.path));
    await expect(warningsOf(folder, { password: PASSWORD })).rejects.toThrow(/note.txt is missing/);
  });

  it.each([
    [/no keybag/, (folder) => editPlist(folder, "Manifest.plist", { BackupKeyBag: undefined })],
    [/no valid UUID/, (folder) => editPlist(folder, "Status.plist", { UUID: 1 })],
    [/user_version/, (folder) => runSql(folder, "PRAGMA user_version = 0")],
  ])("gets the warning %s, which no reader needs", async (warning, spoil) => {
    const folder = copyOf("no-info-plist");
    expect(await warningsOf(folder)).not.toMatch(warning);
    spoil(folder);
    expect(await warningsOf(folder)).toMatch(warning);
  });

  it("is refused if a file lies where only this reader looks", async () => {
    const folder = writeBackup(scratch(), [NOTE]);
    const path = payloadPath(folder, NOTE.domain, NOTE.path);
    renameSync(path, join(folder, basename(path)));
    await expect(warningsOf(folder)).rejects.toThrow(/a phone looks for it at/);
  });

  it("is judged by the manifest that the phone gets, without the changes in its -wal", async () => {
    const folder = writeBackup(scratch(), [NOTE, PHOTO]);
    const editor = new Database(join(folder, "Manifest.db"));
    editor.prepare("DELETE FROM Files WHERE relativePath = ?").run(NOTE.path);
    rmSync(payloadPath(folder, NOTE.domain, NOTE.path));
    expect(await verifyBackup(folder)).toMatchObject({
      ok: true,
      warnings: [{ message: expect.stringMatching(/Manifest.db-wal holds changes/) }],
    });
    await expect(warningsOf(folder)).rejects.toThrow(/note.txt is missing/);
    editor.close();
  });

  it("has every emptied file named before it is refused", async () => {
    const folder = writeBackup(scratch(), [NOTE, PHOTO]);
    for (const { domain, path } of [NOTE, PHOTO]) truncateSync(payloadPath(folder, domain, path));
    const heard = [];
    await expect(warningsOf(folder, { onEvent: ({ message }) => heard.push(message) })).rejects.toThrow(
      /2 problems/,
    );
    expect(heard.join()).toMatch(/note.txt is empty.*IMG_0001.JPG is empty/);
  });

  it("is not sent if another program has replaced it since the check", async () => {
    const folder = copyOf("no-info-plist");
    const { phone } = await simulate({ personal: false });
    const confirm = () => {
      editPlist(folder, "Status.plist", { SnapshotState: "uploading" });
      return true;
    };
    await expect(restore(folder, { confirm })).rejects.toEqual(failure("STORE_LOCKED"));
    expect(phone.jobs).toEqual([]);
  });
});
