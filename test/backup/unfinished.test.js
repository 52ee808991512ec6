import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Database from "better-sqlite3";
import { describe, expect, it } from "vitest";
import { openBackup } from "../../src/backup/backup.js";
import { extractFiles } from "../../src/backup/extract/extract.js";
import { findBackups } from "../../src/jobs/find-backups.js";
import { restore } from "../../src/jobs/restore/restore.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { phoneFiles } from "../messages/support.js";
import {
  fileId,
  hashTree,
  NOTE,
  noise,
  PASSWORD,
  PHOTO,
  payloadPath,
  sha256,
  writeBackup,
} from "../support/backup-fixture.js";
import { failure } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const password = PASSWORD;

async function extract(folder, options) {
  const [backup, out] = [await openBackup(folder, { password }), scratch()];
  const result = await extractFiles(backup, out, options).finally(() => backup.close());
  return { ...result, written: hashTree(out) };
}

const hashes = (...files) =>
  Object.fromEntries(files.map(({ domain, path, content }) => [`${domain}/${path}`, sha256(content)]));
const setState = (folder, SnapshotState) =>
  writeFileSync(join(folder, "Status.plist"), buildBinaryPlist({ SnapshotState }));

/** A first backup that stopped before its manifests came. */
function withoutManifest(files, options) {
  const folder = scratch();
  writeBackup(join(folder, "Snapshot"), files, options);
  for (const name of ["Manifest.db", "Manifest.plist", "Status.plist", "Info.plist"])
    rmSync(join(folder, "Snapshot", name));
  setState(folder, "uploading");
  return folder;
}

describe("an unfinished backup", () => {
  it("is extracted whole, with a warning and exit code 0, when it stopped while moving", async () => {
    const [folder, out] = [join(import.meta.dirname, "../fixtures/backups/stopped-while-moving"), scratch()];
    expect(await ibackup(["files", "extract", folder, "--out", out])).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/Warning: .* unfinished: it was interrupted while moving/),
    });
    expect(Object.keys(hashTree(out)).join()).toContain("IMG_0001.JPG");
    expect((await verifyBackup(folder)).problems).toMatchObject([{ kind: "unfinished" }]);
  });

  it.each([
    ["uploading", NOTE],
    ["moving", { ...NOTE, content: "Buy eggs and milk" }],
  ])("that stopped while %s gives the one backup that is whole", async (state, note) => {
    const folder = writeBackup(scratch(), [NOTE, PHOTO], { password });
    writeBackup(join(folder, "Snapshot"), [{ ...NOTE, content: "Buy eggs and milk" }, PHOTO], { password });
    rmSync(payloadPath(join(folder, "Snapshot"), PHOTO.domain, PHOTO.path));
    setState(folder, state);
    expect(await extract(folder)).toMatchObject({
      written: hashes(note, PHOTO),
      problems: [],
      warnings: [{ kind: "unfinished" }],
    });
  });

  it("is said to be so by every command that reads it", async () => {
    const files = phoneFiles(({ say }) => say("hello"));
    const folder = writeBackup(scratch(), files, { password, state: "removing" });
    for (const line of [
      ["files", "list", folder],
      ["files", "cat", folder, "HomeDomain", "Library/SMS/sms.db"],
      ["diff", folder, writeBackup(scratch(), files)],
      ["decrypt", folder, "--out", scratch()],
      ["messages", "export", folder, "--format", "txt", "--out", "-"],
    ]) {
      const { code, stderr } = await ibackup(line, { env: { BACKUP_PASSWORD: password } });
      expect([line, code, stderr.match(/is unfinished/g)?.length]).toEqual([line, 0, 1]);
    }
  });

  it("loses nothing by a row that the phone had not filled in, unless its file is there", async () => {
    const folder = writeBackup(scratch(), [NOTE, PHOTO], { state: "uploading" });
    const run = (sql) => new Database(join(folder, "Manifest.db")).exec(sql).close();
    run(`INSERT INTO Files VALUES ('${fileId("D", "later")}', NULL, NULL, 16, NULL)`);
    expect((await extract(folder)).problems).toEqual([]);
    run(`UPDATE Files SET domain = NULL, relativePath = NULL, file = NULL WHERE domain = '${NOTE.domain}'`);
    expect((await extract(folder)).problems).toMatchObject([{ kind: "bad-manifest" }]);
  });
});

describe("a backup without a manifest", () => {
  it("gives the files that are named in full, and the well-known ones", async () => {
    const sms = { domain: "HomeDomain", path: "Library/SMS/sms.db", content: noise(4096) };
    const folder = withoutManifest([NOTE, PHOTO, sms]);
    const named = await extract(folder, { domain: PHOTO.domain, glob: PHOTO.path });
    expect([named.written, named.problems]).toEqual([hashes(PHOTO), []]);
    const all = await extract(folder);
    expect([all.written, all.problems]).toMatchObject([hashes(sms), [{ kind: "bad-manifest" }]]);
    await expect(extract(folder, { glob: "*.jpg" })).rejects.toEqual(
      failure("BACKUP_DAMAGED", /Manifest.db is missing/),
    );
  });

  it("gives its messages, with names", async () => {
    const folder = withoutManifest(phoneFiles(({ say }) => say("hello")));
    expect(await ibackup(["messages", "show", folder])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/Mum.*hello/s),
      stderr: expect.stringContaining("unfinished"),
    });
  });

  it("never gives ciphertext as content", async () => {
    await expect(openBackup(withoutManifest([NOTE, PHOTO], { password }))).rejects.toEqual(
      failure("BACKUP_DAMAGED"),
    );
  });
});

describe("an extraction that saved every file", () => {
  it("only warns of a garbled record and of a file that looks short", async () => {
    const folder = writeBackup(scratch(), [
      { ...NOTE, record: noise(99) },
      { ...PHOTO, size: 2e6 },
    ]);
    expect(await extract(folder)).toMatchObject({
      written: hashes(NOTE, PHOTO),
      problems: [],
      warnings: [{ kind: "bad-record" }, { kind: "size-mismatch" }],
    });
  });

  it("is not troubled by a damaged index of the manifest", async () => {
    const path = join(writeBackup(scratch(), [NOTE, PHOTO]), "Manifest.db");
    const database = new Database(path);
    const page = database
      .prepare("SELECT rootpage FROM sqlite_master WHERE name = 'FilesRelativePathIdx'")
      .pluck()
      .get();
    database.close();
    writeFileSync(path, readFileSync(path).fill(0xff, (page - 1) * 4096, page * 4096));
    expect(await extract(join(path, ".."), { glob: "note.txt" })).toMatchObject({
      written: hashes(NOTE),
      problems: [],
    });
  });
});

describe("a manifest's format", () => {
  it.each([
    ["mbdb", "db"],
    ["db", "mbdb"],
  ])("is told by its content when a .%s is named .%s", async (format, ending) => {
    const folder = writeBackup(scratch(), [NOTE], { format });
    renameSync(join(folder, `Manifest.${format}`), join(folder, `Manifest.${ending}`));
    expect((await extract(folder)).written).toEqual(hashes(NOTE));
    expect((await verifyBackup(folder)).warnings).toMatchObject([
      { message: expect.stringMatching(/phone cannot restore/) },
    ]);
  });

  it("of iOS 3 is unsupported, and neither damaged nor unfinished", async () => {
    const folder = scratch();
    writeFileSync(join(folder, "Status.plist"), buildBinaryPlist({ "Backup Success": true }));
    writeFileSync(join(folder, "Manifest.plist"), buildBinaryPlist({ Data: noise(9) }));
    for (const ending of ["mddata", "mdinfo"])
      writeFileSync(join(folder, `${fileId("a", "b")}.${ending}`), "x");
    for (const use of [openBackup, verifyBackup, (path) => restore(path, { confirm: () => false })])
      await expect(use(folder)).rejects.toEqual(failure("UNSUPPORTED", /iOS 3/));
    expect(await findBackups({ folders: [folder] })).toMatchObject([{ finished: true }]);
  });
});
