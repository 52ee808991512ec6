import { readdirSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { describe, expect, it } from "vitest";
import { archiveBackup } from "../../src/backup/archive/archive.js";
import {
  FILES,
  flipBit,
  hashTree,
  PASSWORD,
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
