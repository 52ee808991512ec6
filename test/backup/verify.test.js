import { mkdirSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { Unlocker } from "../../src/backup/keys/unlocker.js";
import { verifyFolder } from "../../src/backup/verify/verify.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import {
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
