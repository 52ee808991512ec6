import { mkdirSync, readdirSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, it } from "vitest";
import { archiveBackup } from "../../src/backup/archive/archive.js";
import {
  checksumsOf,
  FILES,
  flipBit,
  hashTree,
  NOTE,
  PASSWORD,
  PHOTO,
  payloadPath,
  SETTINGS,
  UDID,
  writeBackup,
  writePlists,
} from "../support/backup-fixture.js";
import { lacksTool } from "../support/needs.js";
import { run } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const backup = () => writeBackup(scratch(), FILES, { password: PASSWORD });

describe.skipIf(lacksTool("tar", "sha256sum"))("an archive", () => {
  it.each([
    [{}, "tar -xf case.tar", 1],
    [{ split: 50_000 }, "cat case.tar.?? | tar -x", 28],
    [{ split: 1_000_000, gzip: true }, "cat case.tar.?? | tar -xz", 2],
  ])("made with %j passes sha256sum -c and opens with %s", async (options, command, count) => {
    const [folder, cwd] = [backup(), scratch()];
    const { parts } = await archiveBackup(folder, join(cwd, "case.tar"), options);
    expect(readdirSync(cwd)).toEqual([...parts.map(({ path }) => basename(path)), "case.tar.sha256"]);
    expect(parts).toHaveLength(count);
    expect(await run("sh", ["-c", `sha256sum -c case.tar.sha256 && ${command}`], { cwd })).toMatchObject({
      code: 0,
      stderr: "",
    });
    expect(hashTree(join(cwd, UDID))).toEqual(hashTree(folder));
    flipBit(parts.at(-1).path, 9);
    expect((await run("sha256sum", ["-c", "case.tar.sha256"], { cwd })).code).toBe(1);
  });

  it("takes the staging folder and the manifest's pending changes, and names the strays that it leaves", async () => {
    const [folder, cwd] = [writeBackup(scratch(), [NOTE], { state: "uploading" }), scratch()];
    writeBackup(join(folder, "Snapshot"), [SETTINGS]);
    writeFileSync(join(folder, "Manifest.db-wal"), "pending");
    const wanted = hashTree(folder);
    mkdirSync(join(folder, "@eaDir"));
    const wal = `${payloadPath("", NOTE.domain, NOTE.path)}-wal`;
    for (const name of ["@eaDir/a", "Manifest.db-shm", wal]) writeFileSync(join(folder, name), "stray");
    const { leftOut, problems } = await archiveBackup(folder, join(cwd, "a.tar"));
    await run("tar", ["-xf", "a.tar"], { cwd });
    expect(hashTree(join(cwd, UDID))).toEqual(wanted);
    expect([leftOut.sort(), problems]).toMatchObject([
      [wal, "@eaDir", "Manifest.db-shm"].sort(),
      [{ kind: "unfinished" }],
    ]);
  });

  it("has no empty last part, whatever its name", async () => {
    const [folder, cwd] = [backup(), scratch()];
    const [{ size }] = (await archiveBackup(folder, join(scratch(), "a.tar"))).parts;
    const { parts, checksumFile } = await archiveBackup(folder, join(cwd, "odd\\ name\n.tar"), {
      split: size / 2,
    });
    expect(parts.map(({ path }) => path.slice(-3))).toEqual([".aa", ".ab"]);
    expect((await run("sha256sum", ["-c", checksumFile], { cwd })).code).toBe(0);
  });
});

describe("archiving", () => {
  const pack = (folder, options) => archiveBackup(folder, join(scratch(), "a.tar"), options);
  const stored = (folder, { domain, path }) => payloadPath(folder, domain, path);

  it("compares what it packs with the store's checksums, without the password", async () => {
    const folder = backup();
    const checksums = checksumsOf(folder);
    expect(await pack(folder, { checksums })).toMatchObject({ problems: [], warnings: [], unprovenFiles: 0 });
    for (const file of [PHOTO, NOTE]) flipBit(stored(folder, file), 3);
    expect((await pack(folder, { checksums })).problems).toMatchObject([
      { kind: "checksum-mismatch" },
      { kind: "checksum-mismatch" },
    ]);
  });

  it("without checksums goes by the digests and the padding, as far as the password lets it", async () => {
    const folder = backup();
    flipBit(stored(folder, SETTINGS), 3);
    truncateSync(stored(folder, PHOTO), 4096);
    expect(await pack(folder, { password: PASSWORD })).toMatchObject({
      problems: [{ kind: "truncated" }, { kind: "digest-mismatch" }],
      unprovenFiles: 5,
    });
    const { checks, warnings } = await pack(folder, { password: "no" });
    expect(checks).toContainEqual({ name: "digests", files: null, skipped: "needs-password" });
    expect(warnings).toMatchObject([{ message: expect.stringContaining("checked without one") }]);
  });

  it("reports a link in a payload's place and does not follow it", async () => {
    const folder = backup();
    symlinkSync(scratch(), join(folder, "0".repeat(40)));
    expect((await archiveBackup(folder, join(scratch(), "a.tar"))).problems).toMatchObject([
      { message: expect.stringContaining("not a regular file") },
    ]);
  });

  it.each([
    ["case.tar", undefined],
    ["case.tar.sha256", undefined],
    ["case.tar.zz", 1e6],
  ])("refuses when %s exists", async (name, split) => {
    const out = scratch();
    writeFileSync(join(out, name), "mine");
    await expect(archiveBackup(backup(), join(out, "case.tar"), { split })).rejects.toMatchObject({
      code: "OUTPUT_EXISTS",
    });
    expect(readdirSync(out)).toEqual([name]);
  });

  it.each([false, true])("leaves nothing when it would need parts after .zz (gzip %s)", async (gzip) => {
    const out = scratch();
    await expect(archiveBackup(backup(), join(out, "a.tar"), { split: 100, gzip })).rejects.toThrow(
      /676 parts/,
    );
    expect(readdirSync(out)).toEqual([]);
  });

  it("leaves nothing when it is cancelled, or when a new backup takes the folder meanwhile", async () => {
    const [folder, out, controller] = [backup(), scratch(), new AbortController()];
    const cancelling = {
      split: 100_000,
      signal: controller.signal,
      onProgress: ({ bytes }) => bytes > 1_200_000 && controller.abort(),
    };
    await expect(archiveBackup(folder, join(out, "a.tar"), cancelling)).rejects.toMatchObject({
      code: "CANCELLED",
    });
    const onProgress = ({ files }) => files === 1 && writePlists(folder, { date: new Date() });
    await expect(archiveBackup(folder, join(out, "a.tar"), { onProgress })).rejects.toMatchObject({
      code: "STORE_LOCKED",
    });
    expect(readdirSync(out)).toEqual([]);
  });
});
