import {
  appendFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { scratch } from "../../support/scratch.js";
import { database, exported, filesIn, phoneBackup } from "./fixtures.js";

const backup = phoneBackup();
const refusal = (code) => expect.objectContaining({ code });

describe("an export into a folder", () => {
  it("is private", async () => {
    const { out } = await exported(backup, "html");
    const paths = ["", ...readdirSync(out, { recursive: true })];
    expect(paths.filter((path) => statSync(join(out, path)).mode & 0o077)).toEqual([]);
  });

  it("can be repeated, beside the user's files, without copying attachments again", async () => {
    const { out } = await exported(backup, "html");
    writeFileSync(join(out, "notes.txt"), "mine");
    const files = filesIn(out);
    const { ino } = statSync(
      join(
        out,
        files.find((path) => path.endsWith(".wav")),
      ),
    );
    const again = await exported(backup, "html", { out });
    expect(again.result).toMatchObject({ attachments: 3, earlierFiles: 0 });
    expect(filesIn(out)).toEqual(files);
    expect(
      statSync(
        join(
          out,
          files.find((path) => path.endsWith(".wav")),
        ),
      ).ino,
    ).toBe(ino);
  });

  it("keeps and counts what earlier exports wrote", async () => {
    const { out } = await exported(backup, "txt", { filter: { chat: "Coach" } });
    const { result } = await exported(backup, "txt", { out, filter: { chat: "55501" } });
    expect(result.earlierFiles).toBe(1);
    expect(filesIn(out)).toEqual([".ibackup-export", "55501.txt", "Coach.txt", "_report.txt"]);
  });

  it.each([
    ["html", "index.html"],
    ["txt", "Coach.txt"],
    ["csv", "messages.csv"],
    ["json", "_report.txt"],
    ["jsonl", ".ibackup-export"],
  ])("as %s writes nothing if someone else's %s is there", async (format, name) => {
    const out = scratch();
    writeFileSync(join(out, name), "mine");
    await expect(exported(backup, format, { out })).rejects.toEqual(refusal("OUTPUT_EXISTS"));
    expect(filesIn(out)).toEqual([name]);
    expect(readFileSync(join(out, name), "utf8")).toBe("mine");
  });

  it("refuses a file where the folder should be", async () => {
    const out = join(scratch(), "file");
    writeFileSync(out, "mine");
    await expect(exported(backup, "html", { out })).rejects.toEqual(refusal("OUTPUT_EXISTS"));
  });

  it("gives every conversation a name of its own inside the folder", async () => {
    const names = [
      "Team",
      "team",
      "../..",
      "a/b",
      "a:b",
      "CON",
      "_report",
      "Manifest.db",
      "湖".repeat(200),
      ".",
    ];
    const from = database((start) => {
      names.forEach((name, i) => {
        start(`+1202555010${i}`, name).chat.say(undefined, "hello");
      });
    });
    const { out } = await exported(from, "txt");
    expect(new Set(readdirSync(out).map((name) => name.toLowerCase())).size).toBe(names.length + 2);
    await exported(from, "html", { out });
    await exported(from, "html", { out });
    expect(readdirSync(join(out, "chats"))).toHaveLength(names.length);
  });
});

describe("an export to one file", () => {
  it.each(["txt", "csv", "json", "jsonl"])(
    "as %s writes only that file, and can be repeated",
    async (format) => {
      const folder = scratch();
      const out = join(folder, `new/all.${format}`);
      await exported(backup, format, { out, filter: { chat: "Coach" } });
      const { result } = await exported(backup, format, { out });
      expect(result).toMatchObject({ path: out, chats: 7, attachments: 0 });
      expect(readFileSync(out, "utf8")).toContain("rowing boat");
      expect(filesIn(folder)).toEqual([`new/all.${format}`]);
      expect(statSync(out).mode & 0o077).toBe(0);
    },
  );

  it("does not follow a link to someone else's file", async () => {
    const folder = scratch();
    writeFileSync(join(folder, "mine.txt"), "mine");
    symlinkSync("mine.txt", join(folder, "link.txt"));
    for (const name of ["mine.txt", "link.txt"]) {
      await expect(exported(backup, "txt", { out: join(folder, name) })).rejects.toEqual(
        refusal("OUTPUT_EXISTS"),
      );
    }
    expect(readFileSync(join(folder, "mine.txt"), "utf8")).toBe("mine");
  });
});

describe.each(["folder", "file.csv"])("an export to a %s", (name) => {
  it("does not replace an export that the user has added to", async () => {
    const { out, result } = await exported(backup, "csv", { out: join(scratch(), name) });
    appendFileSync(result.path, "my note");
    await expect(exported(backup, "csv", { out })).rejects.toEqual(refusal("OUTPUT_EXISTS"));
    expect(readFileSync(result.path, "utf8")).toMatch(/my note$/);
  });

  it("leaves the earlier export whole when it is cancelled", async () => {
    const parent = scratch();
    const { out, result } = await exported(backup, "csv", { out: join(parent, name) });
    const before = [filesIn(parent), readFileSync(result.path, "utf8")];
    await expect(exported(backup, "csv", { out, signal: AbortSignal.abort() })).rejects.toEqual(
      refusal("CANCELLED"),
    );
    expect([filesIn(parent), readFileSync(result.path, "utf8")]).toEqual(before);
  });

  it("is never written inside the backup, even through a link", async () => {
    const link = join(scratch(), "link");
    symlinkSync(join(backup, "3d"), link);
    for (const out of [join(backup, "new", name), join(link, name)]) {
      await expect(exported(backup, "csv", { out })).rejects.toEqual(refusal("INVALID_ARGUMENT"));
      expect(existsSync(out)).toBe(false);
    }
  });
});

it("does not follow a subfolder that links into the backup", async () => {
  const out = join(scratch(), "site");
  mkdirSync(out);
  symlinkSync(backup, join(out, "attachments"));
  const before = filesIn(backup);
  await expect(exported(backup, "html", { out })).rejects.toEqual(refusal("INVALID_ARGUMENT"));
  expect(filesIn(backup)).toEqual(before);
});
