import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { archiveBackup } from "../../src/backup/archive/archive.js";
import { openBackup } from "../../src/backup/backup.js";
import { decryptBackup } from "../../src/backup/decrypt/decrypt.js";
import { diffBackups } from "../../src/backup/diff/diff.js";
import { extractFiles } from "../../src/backup/extract/extract.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import { opened, phoneFiles, texts } from "../messages/support.js";
import {
  hashTree,
  NOTE,
  PASSWORD,
  SETTINGS,
  sha256,
  UDID,
  writeBackup,
  writePlists,
} from "../support/backup-fixture.js";
import { failure } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";

const password = PASSWORD;
const REPLACED = failure("STORE_LOCKED", /replaced or removed while it was being read/);
const filesSaying = (text) => [
  SETTINGS,
  { ...NOTE, content: text },
  ...phoneFiles(
    ({ db, say }) =>
      say(text, { attachments: [db.addAttachment({ filename: "~/Library/SMS/Attachments/a.txt" })] }),
    {
      media: { "Attachments/a.txt": text },
    },
  ),
];
const [OLD, NEW] = [filesSaying("old"), filesSaying("new")];
const backupOf = (files) => writeBackup(join(scratch(), UDID), files, { password });

const WRITERS = {
  "a pull publishes": (folder) => {
    renameSync(folder, `${folder}-kept`);
    renameSync(backupOf(NEW), folder);
  },
  "the password changes": (folder) => {
    const other = scratch();
    writePlists(other, { password: "another" });
    writeFileSync(join(folder, "Manifest.plist"), readFileSync(join(other, "Manifest.plist")));
  },
  "a prune removes it": (folder) => rmSync(folder, { recursive: true }),
};

async function open(folder) {
  const backup = await openBackup(folder, { password });
  onTestFinished(() => backup.close());
  return backup;
}

/** Options that make the change once the job's first file is done. */
const midway = (folder, write) => {
  let done = false;
  return {
    onProgress({ files }) {
      if (files === 0 || done) return;
      done = true;
      write(folder);
    },
  };
};

describe.each(Object.entries(WRITERS))("when %s", (_, write) => {
  it.each(
    Object.entries({
      verify: (folder, job) => verifyBackup(folder, { password, ...job }),
      archive: (folder, job, out) => archiveBackup(folder, join(out, "a.tar"), job),
      decrypt: async (folder, job, out) => decryptBackup((await open(folder)).reader, out, job),
      diff: async (folder, job) =>
        diffBackups((await open(backupOf(OLD))).reader, (await open(folder)).reader, job),
    }),
  )("%s fails clearly and leaves nothing", async (_, run) => {
    const [folder, out] = [backupOf(OLD), scratch()];
    await expect(run(folder, midway(folder, write), out)).rejects.toEqual(REPLACED);
    expect(hashTree(out)).toEqual({});
  });

  it("opening fails clearly if that was while the password was typed", async () => {
    const folder = backupOf(OLD);
    const typed = () => {
      write(folder);
      return password;
    };
    await expect(openBackup(folder, { password: typed })).rejects.toEqual(REPLACED);
  });
});

describe.each(["a pull publishes", "a prune removes it"])(
  "when %s, which takes its payloads away,",
  (change) => {
    const write = WRITERS[change];

    it("an extraction stops before it writes a file of another backup", async () => {
      const [folder, out] = [backupOf(OLD), scratch()];
      await expect(extractFiles(await open(folder), out, midway(folder, write))).rejects.toEqual(REPLACED);
      expect(Object.values(hashTree(out))).toEqual([sha256(SETTINGS.content)]);
    });

    it("an open backup still lists its files, and refuses their content", async () => {
      const folder = backupOf(OLD);
      const backup = await open(folder);
      write(folder);
      expect([...backup.files()]).toHaveLength(OLD.length);
      await expect(backup.readFile(backup.findFile(NOTE.domain, NOTE.path))).rejects.toEqual(REPLACED);
    });

    it("open messages keep their text, and an export of their attachments fails clearly", async () => {
      const folder = backupOf(OLD);
      const messages = await opened(folder, { password });
      expect(texts(await messages.list()).join()).toContain("old");
      write(folder);
      expect(messages.chats()).toHaveLength(1);
      await expect(messages.export({ format: "txt", out: scratch() })).rejects.toEqual(REPLACED);
    });
  },
);

it("an open backup goes on giving its files after a change of password, which leaves them alone", async () => {
  const folder = backupOf(OLD);
  const backup = await open(folder);
  WRITERS["the password changes"](folder);
  expect(String(await backup.readFile(backup.findFile(NOTE.domain, NOTE.path)))).toBe("old");
});

it("a backup without Status.plist is watched by its manifest", async () => {
  const [folder, other] = [backupOf(OLD), backupOf(NEW)];
  for (const each of [folder, other]) rmSync(join(each, "Status.plist"));
  const backup = await open(folder);
  rmSync(folder, { recursive: true });
  renameSync(other, folder);
  await expect(backup.readFile(backup.findFile(NOTE.domain, NOTE.path))).rejects.toEqual(REPLACED);
});
