import {
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { Unlocker } from "../../src/backup/keys/unlocker.js";
import { verifyFolder } from "../../src/backup/verify/verify.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import {
  checksumsOf,
  FILES,
  fileId,
  flipBit,
  KINDS,
  NOTE,
  noise,
  PASSWORD,
  PHOTO,
  payloadPath,
  SETTINGS,
  writeBackup,
  writePlists,
} from "../support/backup-fixture.js";
import { scratch } from "../support/scratch.js";

const password = PASSWORD;
const stored = (folder, { domain, path }) => payloadPath(folder, domain, path);
const found = (problems) => problems.map(({ kind, path }) => (path ? `${kind} ${path}` : kind));
const skipped = ({ checks }) =>
  Object.fromEntries(checks.filter((check) => check.skipped).map((check) => [check.name, check.skipped]));

describe("verification", () => {
  it.each(KINDS)(
    "raises no alarm on $kind with litter, orphans and databases of another size",
    async (options) => {
      const folder = writeBackup(scratch(), FILES, options);
      mkdirSync(join(folder, "zz"));
      for (const name of [".DS_Store", "zz/._a", "Thumbs.db", "Manifest.db-shm"])
        writeFileSync(join(folder, name), "litter");
      writeFileSync(join(folder, "0".repeat(40)), noise(32));
      const report = await verifyBackup(folder, options);
      expect(report).toMatchObject({ ok: true, problems: [], warnings: [], repair: null, unprovenFiles: 5 });
      expect(report.checks).toContainEqual({ name: "digests", files: 2, skipped: null });
      expect(await verifyBackup(folder)).toMatchObject({ ok: true, warnings: [] });
    },
  );

  it.each([
    [`missing ${NOTE.path}`, (folder) => rmSync(stored(folder, NOTE))],
    [`digest-mismatch ${SETTINGS.path}`, (folder) => flipBit(stored(folder, SETTINGS), 5)],
    [`truncated ${PHOTO.path}`, (folder) => truncateSync(stored(folder, PHOTO), 4096)],
    [`truncated ${PHOTO.path}`, (folder) => truncateSync(stored(folder, PHOTO), 5)],
    ["unfinished", (folder) => writePlists(folder, { password, state: "moving" })],
    ["bad-plist", (folder) => rmSync(join(folder, "Status.plist"))],
    ["bad-plist", (folder) => writePlists(folder, { password, stated: { ITER: 4e9 } })],
    ["bad-manifest", (folder) => truncateSync(join(folder, "Manifest.db"))],
    ["bad-manifest", (folder) => flipBit(join(folder, "Manifest.db"), 0)],
  ])("finds %s, and says how to repair it (%#)", async (expected, damage) => {
    const folder = writeBackup(scratch(), FILES, { password });
    damage(folder);
    const report = await verifyBackup(folder, { password });
    expect(found(report.problems)).toEqual([expected]);
    expect(report).toMatchObject({
      ok: false,
      repair: expect.stringMatching(expected === "unfinished" ? /finish/ : /pull --full/),
    });
  });

  it("finds a file whose key is absent or damaged", async () => {
    const folder = writeBackup(
      scratch(),
      [
        { ...NOTE, key: undefined },
        { ...PHOTO, key: noise(44).fill("\x03\0\0\0", 0, 4) },
      ],
      { password },
    );
    expect(found((await verifyBackup(folder, { password })).problems)).toEqual([
      `bad-key ${NOTE.path}`,
      `bad-key ${PHOTO.path}`,
    ]);
  });

  it("only warns of an empty or short payload and of a missing Info.plist", async () => {
    const folder = writeBackup(scratch(), FILES);
    truncateSync(stored(folder, NOTE));
    truncateSync(stored(folder, PHOTO), 100);
    rmSync(join(folder, "Info.plist"));
    const { ok, warnings } = await verifyBackup(folder);
    expect([ok, found(warnings)]).toEqual([
      true,
      ["bad-plist", `size-mismatch ${PHOTO.path}`, `empty ${NOTE.path}`],
    ]);
  });

  it("warns of a name that does not fit its id", async () => {
    const folder = writeBackup(scratch(), [{ ...NOTE, id: fileId(PHOTO.domain, PHOTO.path) }]);
    expect(found((await verifyBackup(folder)).warnings)).toEqual([`bad-record ${NOTE.path}`]);
  });

  it("without the password checks lengths, and says what it skipped", async () => {
    const folder = writeBackup(scratch(), FILES, { password });
    truncateSync(stored(folder, NOTE), 15);
    const report = await verifyBackup(folder);
    expect(report.problems).toMatchObject([
      { kind: "truncated", path: null, id: stored(folder, NOTE).slice(-40) },
    ]);
    expect(skipped(report)).toEqual({
      manifest: "needs-password",
      decryption: "needs-password",
      digests: "needs-password",
      checksums: "not-recorded",
    });
  });
});

describe("a claim of no damage", () => {
  const check = (folder, checksums, secret) =>
    verifyFolder(folder, { unlocker: new Unlocker(secret), checksums });
  const flipAfter = (path, text, distance) => flipBit(path, readFileSync(path).indexOf(text) + distance);

  it("rests on an inherited checksum only for what has changed since", async () => {
    const folder = writeBackup(scratch(), FILES);
    truncateSync(stored(folder, PHOTO), 100);
    const [inherited, received] = [checksumsOf(folder, { inherited: true }), checksumsOf(folder)];
    expect(await check(folder, received)).toMatchObject({ warnings: [], unprovenFiles: 0 });
    flipBit(stored(folder, NOTE), 0);
    const { problems, warnings, unprovenFiles } = await check(folder, inherited);
    expect([found(problems), found(warnings), unprovenFiles]).toEqual([
      [`checksum-mismatch ${NOTE.path}`],
      [`size-mismatch ${PHOTO.path}`],
      5,
    ]);
  });

  it("says without the password what inherited checksums leave open", async () => {
    const folder = writeBackup(scratch(), FILES, { password });
    truncateSync(stored(folder, NOTE));
    truncateSync(stored(folder, PHOTO), 5);
    const { problems, warnings, unprovenFiles } = await check(
      folder,
      checksumsOf(folder, { inherited: true }),
    );
    expect([found(problems), found(warnings), unprovenFiles]).toEqual([
      ["truncated"],
      ["empty", "unchecked"],
      7,
    ]);
  });

  it.each([undefined, []])(
    "is not made of an encrypted backup with no files, with checksums %j",
    async (checksums) => {
      const folder = writeBackup(scratch(), FILES, { password });
      for (const name of readdirSync(folder))
        if (name.length === 2) rmSync(join(folder, name), { recursive: true });
      const report = await check(folder, checksums);
      expect([found(report.problems), skipped(report).checksums]).toEqual([["missing"], "not-recorded"]);
    },
  );

  it.each([
    [
      "a class that the manifest's key needs",
      (folder) => flipAfter(join(folder, "Manifest.plist"), "CLAS", 11),
      /keybag/,
    ],
    [
      "the mark of encryption",
      (folder) => flipAfter(join(folder, "Manifest.plist"), "IsEncrypted", 1),
      /does not say/,
    ],
    [
      "the manifest's last blocks",
      (folder) => truncateSync(join(folder, "Manifest.db"), 4096 + 32),
      /Manifest.db is cut/,
    ],
  ])("is not made without the password when %s is lost", async (_, damage, message) => {
    const folder = writeBackup(scratch(), FILES, { password });
    damage(folder);
    expect((await check(folder)).problems).toMatchObject([{ message: expect.stringMatching(message) }]);
  });

  it("tells a changed salt from a wrong password by the checksum", async () => {
    const folder = writeBackup(scratch(), FILES, { password });
    const checksums = checksumsOf(folder);
    await expect(check(folder, checksums, "no")).rejects.toMatchObject({ code: "WRONG_PASSWORD" });
    flipAfter(join(folder, "Manifest.plist"), "SALT", 10);
    expect(found((await check(folder, checksums, password)).problems)).toEqual(["checksum-mismatch"]);
  });

  it("is not made of a manifest that lists nothing, or whose index has lost a file", async () => {
    expect(found((await check(writeBackup(scratch(), []))).problems)).toEqual(["bad-manifest"]);
    const folder = writeBackup(scratch(), [NOTE]);
    const path = join(folder, "Manifest.db");
    flipBit(path, readFileSync(path).lastIndexOf(fileId(NOTE.domain, NOTE.path)) + 39);
    expect(found((await check(folder)).problems)).toEqual(["bad-manifest"]);
  });

  it.each(["Status.plist", "Manifest.plist", "Manifest.db", "Info.plist"])(
    "is not made, nor the check ended, when the disk does not give %s",
    async (name) => {
      const folder = writeBackup(scratch(), FILES, { password });
      const checksums = checksumsOf(folder);
      rmSync(join(folder, name));
      symlinkSync(name, join(folder, name));
      flipBit(stored(folder, PHOTO), 0);
      const { problems } = await check(folder, checksums, password);
      expect(problems[0].message).toMatch(`${name} cannot be read (ELOOP)`);
      expect(problems).toContainEqual(
        expect.objectContaining({ kind: "checksum-mismatch", id: fileId(PHOTO.domain, PHOTO.path) }),
      );
    },
  );

  it("does not depend on strays that a store once recorded", async () => {
    const folder = writeBackup(scratch(), FILES);
    const stray = { path: "@eaDir/thumbnail", size: 1, sha256: "0".repeat(64) };
    expect((await check(folder, [...checksumsOf(folder), stray])).ok).toBe(true);
  });
});

describe("the quick check before a restore", () => {
  async function checkStructure(folder, options = {}) {
    const unlocker = new Unlocker(options.password);
    const { problems } = await verifyFolder(folder, { unlocker, quick: true });
    await unlocker.throwIfRefused();
    return problems;
  }

  it("finds missing files without reading content, and insists on the right password", async () => {
    const folder = writeBackup(scratch(), FILES, { password });
    flipBit(stored(folder, SETTINGS), 5);
    rmSync(stored(folder, NOTE));
    expect(found(await checkStructure(folder, { password }))).toEqual([`missing ${NOTE.path}`]);
    await expect(checkStructure(folder)).rejects.toMatchObject({ code: "PASSWORD_REQUIRED" });
    await expect(checkStructure(folder, { password: "no" })).rejects.toMatchObject({
      code: "WRONG_PASSWORD",
    });
  });
});
