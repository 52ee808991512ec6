import {
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { openBackup } from "../../src/backup/backup.js";
import { extractFiles } from "../../src/backup/extract/extract.js";
import {
  FILES,
  flipBit,
  hashTree,
  KINDS,
  MODIFIED,
  NOTE,
  PASSWORD,
  PHOTO,
  payloadPath,
  SETTINGS,
  sha256,
  writeBackup,
} from "../support/backup-fixture.js";
import { scratch } from "../support/scratch.js";

async function extract(folder, out, options) {
  const backup = await openBackup(folder, { password: () => PASSWORD });
  return extractFiles(backup, out, options).finally(() => backup.close());
}

const named = (...paths) => paths.map((path, i) => ({ domain: "D", path, content: `content ${i}` }));

describe("extraction", () => {
  it.each(KINDS)("writes $kind under its real names, with its times", async (options) => {
    const out = scratch();
    const progress = [];
    const result = await extract(writeBackup(scratch(), FILES, options), out, {
      onProgress: (state) => progress.push(state),
    });
    const files = FILES.filter(({ type }) => !type);
    expect(hashTree(out)).toEqual(
      Object.fromEntries(files.map(({ domain, path, content }) => [`${domain}/${path}`, sha256(content)])),
    );
    expect(result).toMatchObject({
      files: 7,
      renamed: [],
      problems: [],
      links: [{ path: "Library/link", target: FILES[2].target }],
    });
    expect(statSync(join(out, PHOTO.domain, PHOTO.path)).mtime).toEqual(MODIFIED);
    expect(statSync(join(out, "HomeDomain/Library")).mtime).toEqual(FILES[1].modifiedAt);
    expect(progress.at(-1)).toMatchObject({ files: 7, totalFiles: 7, bytes: result.bytes });
  });

  it("reports missing, cut and garbled files, keeps what can be read, and goes on", async () => {
    const folder = writeBackup(scratch(), [NOTE, PHOTO, SETTINGS, ...named("sound")], { password: PASSWORD });
    const stored = ({ domain, path }) => payloadPath(folder, domain, path);
    rmSync(stored(NOTE));
    truncateSync(stored(PHOTO), 1000);
    flipBit(stored(SETTINGS), 0);
    const out = scratch();
    const { problems } = await extract(folder, out);
    expect(problems.map(({ kind, path }) => [kind, path])).toEqual([
      ["missing", NOTE.path],
      ["truncated", PHOTO.path],
      ["digest-mismatch", SETTINGS.path],
    ]);
    expect(readFileSync(join(out, PHOTO.domain, PHOTO.path))).toEqual(PHOTO.content.subarray(0, 992));
    expect(Object.keys(hashTree(out))).toHaveLength(3);
    expect(await extract(folder, out)).toMatchObject({ files: 0, alreadyThere: 3, problems });
  });

  it("maps and reports names that cannot be had", async () => {
    const files = named(
      "../../up",
      "a",
      "a/b",
      "/rooted",
      "nul\0",
      `${"x".repeat(300)}.txt`,
      `${"long/".repeat(1000)}end`,
      "fine: ?",
    );
    const { renamed, problems } = await extract(writeBackup(scratch(), files), scratch());
    expect(problems).toEqual([]);
    expect(renamed.map(({ writtenAs }) => writtenAs)).toEqual([
      "D/._/._/up",
      "D/a (2)/b",
      "D/_/rooted",
      "D/nul_",
      `D/${"x".repeat(251)}.txt`,
      expect.stringMatching(/^long-paths\/\w{40}\/end$/),
    ]);
  });

  it("loses nothing and writes nothing outside, whatever the manifest says", () => {
    const name = fc.string({
      unit: fc.constantFrom("..", "/", ".", "a", "_", "\0", "\\", " (2)"),
      maxLength: 6,
    });
    const rows = fc.uniqueArray(
      fc.record({ domain: name, path: name, type: fc.constantFrom("file", "file", "directory", "symlink") }),
      { selector: ({ domain, path }) => `${domain}-${path}` },
    );
    return fc.assert(
      fc.asyncProperty(rows, async (list) => {
        const parent = scratch();
        const out = join(parent, "1/2/3/out");
        const files = list.map((row, i) =>
          row.type === "file" ? { ...row, content: `${i}` } : { ...row, target: parent },
        );
        await extract(writeBackup(scratch(), files), out);
        const written = hashTree(parent);
        expect(Object.keys(written).filter((path) => !path.startsWith("1/2/3/out/"))).toEqual([]);
        expect(Object.values(written).sort()).toEqual(
          files.flatMap(({ content }) => (content ? sha256(content) : [])).sort(),
        );
      }),
      { numRuns: 60 },
    );
  });

  it("neither overwrites nor follows what is there, and adds nothing when repeated", async () => {
    const [out, elsewhere] = [scratch(), scratch()];
    mkdirSync(join(out, "D"));
    writeFileSync(join(out, "D/mine.txt"), "mine");
    symlinkSync(elsewhere, join(out, "D/folder"));
    symlinkSync(join(elsewhere, "target"), join(out, "D/link"));
    const folder = writeBackup(scratch(), named("mine.txt", "folder/a", "link"));
    const { renamed } = await extract(folder, out);
    expect(renamed.map(({ writtenAs }) => writtenAs)).toEqual([
      "D/mine (2).txt",
      "D/folder (2)/a",
      "D/link (2)",
    ]);
    expect([readFileSync(join(out, "D/mine.txt"), "utf8"), readdirSync(elsewhere)]).toEqual(["mine", []]);
    expect(await extract(folder, out)).toMatchObject({ files: 0, alreadyThere: 3, renamed });
  });

  it("never writes into the backup, by any route", async () => {
    const parent = scratch();
    const folder = writeBackup(join(parent, "D"), named("a"));
    const before = hashTree(folder);
    symlinkSync(folder, join(parent, "alias"));
    for (const out of [folder, join(parent, "alias/new/out")])
      await expect(extract(folder, out)).rejects.toThrow(/inside the backup/);
    expect((await extract(folder, parent)).renamed).toMatchObject([{ writtenAs: "D (2)/a" }]);
    expect(hashTree(folder)).toEqual(before);
  });

  it("leaves no half-written file when it is cancelled", async () => {
    const [out, controller] = [scratch(), new AbortController()];
    const running = extract(writeBackup(scratch(), [PHOTO]), out, {
      signal: controller.signal,
      onProgress: () => controller.abort(),
    });
    await expect(running).rejects.toMatchObject({ code: "CANCELLED" });
    expect([existsSync(join(out, PHOTO.domain)), hashTree(out)]).toEqual([true, {}]);
  });
});
