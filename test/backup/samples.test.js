import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { openBackup } from "../../src/backup/backup.js";
import { decryptManifest } from "../../src/backup/keys/cipher.js";
import { decodeAnyRecord, decodeUsualRecord } from "../../src/backup/manifest/file-record.js";
import { openSqliteFile } from "../../src/backup/sqlite-file.js";
import { sha256Of } from "../../src/backup/stored-file.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import { parsePlist } from "../../src/plist/parse.js";
import { fileId, fileRecord, hashTree, noise, sha256 } from "../support/backup-fixture.js";
import { lacksSamples, samplePath } from "../support/needs.js";

const sample = (name) => samplePath("backups", name);
const hashOf = async (backup, domain, path) => sha256(await backup.readFile(backup.findFile(domain, path)));

describe.skipIf(lacksSamples())("the manifest of a real iPhone", () => {
  const folder = sample("mvt-ios14-decrypted");

  it("has its known rows, and is left as it was", async () => {
    const before = hashTree(folder);
    const backup = await openBackup(folder);
    const entries = [...backup.reader.entries(expect.unreachable)];
    const files = entries.filter(({ type }) => type === "file");
    const count = (test, list = entries) => list.filter(test).length;
    expect(backup.info).toMatchObject({ productType: "iPhone9,3", iosVersion: "14.3", encrypted: false });
    expect({
      rows: entries.length,
      files: files.length,
      directories: count(({ type }) => type === "directory"),
      links: count(({ type, linkTarget }) => type === "symlink" && linkTarget.startsWith("/")),
      domains: new Set(entries.map(({ domain }) => domain)).size,
      rightIds: count(({ id, domain, path }) => id === fileId(domain, path)),
      sum: files.reduce((sum, { size }) => sum + size, 0),
      largest: Math.max(...files.map(({ size }) => size)),
      empty: count(({ size }) => size === 0, files),
      digests: count(({ digest }) => digest),
      classes: [1, 2, 3, 4].map((number) => count(({ wrappedKey }) => wrappedKey?.readUInt32LE() === number)),
      present: count((file) => backup.hasContent(file)),
    }).toEqual({
      rows: 3721,
      files: 1089,
      directories: 2618,
      links: 14,
      domains: 562,
      rightIds: 3721,
      sum: 182_028_381,
      largest: 63_494_086,
      empty: 24,
      digests: 477,
      classes: [7, 2, 581, 499],
      present: 10,
    });
    expect(backup.findFile("HomeDomain", "Library/SMS/sms.db").size).toBe(278_528);
    expect(await hashOf(backup, "HomeDomain", "Library/SMS/sms.db")).toBe(
      "2d7c6e9a504cd54ea8a389ebf27285d06d4a3043c35ec06e458c5a571eaf48d0",
    );
    expect(await hashOf(backup, "HomeDomain", "Library/TCC/TCC.db")).toBe(
      "8852a5a04c3aa2793878342abeeaf0d12e31219d25f8289b3e5c7d15d35cbce9",
    );
    expect(
      await hashOf(backup, "AppDomainGroup-group.net.whatsapp.WhatsApp.shared", "ChatStorage.sqlite"),
    ).toBe("e30d9669074b3158b20f413735ea614da205ca11e66b8b0e366af1d2e17894f5");
    backup.close();
    expect(hashTree(folder)).toEqual(before);
  });

  it("is read the same by both decoders, and has the keys that the test fixtures have", async () => {
    const database = await openSqliteFile(join(folder, "Manifest.db"));
    const records = database.prepare("SELECT file FROM Files WHERE flags <> 4").pluck().all();
    database.close();
    expect(records.map(decodeUsualRecord)).toEqual(records.map(decodeAnyRecord));
    const keysOf = (record) => Object.keys(parsePlist(record).$objects[1]).sort().join();
    expect(records.map(keysOf)).toContain(keysOf(fileRecord({ path: "a", sha1: noise(20), key: noise(44) })));
    expect(records.filter((record) => keysOf(record).includes("ExtendedAttributes"))).toHaveLength(77);
  });

  it("lacks 1,079 files, and its digests are not held against the decrypted ones", async () => {
    const { problems, checks } = await verifyBackup(folder);
    expect(problems.filter(({ kind }) => kind === "missing")).toHaveLength(1079);
    expect(problems.filter(({ kind }) => kind !== "missing").map(({ kind }) => kind)).toEqual([
      "bad-plist",
      "bad-plist",
    ]);
    expect(checks).toContainEqual({ name: "digests", files: null, skipped: "decrypted-copy" });
  });

  it.each([
    ["photos", "Media/PhotoData/Photos.sqlite"],
    ["contacts", "Library/AddressBook/AddressBook.sqlitedb"],
    ["notes", "NoteStore.sqlite"],
    ["voicemail", "Library/Voicemail/voicemail.db"],
    ["calls", "Library/CallHistoryDB/CallHistory.storedata"],
    ["whatsapp", "ChatStorage.sqlite"],
  ])("has %s where the preset looks", async (preset, path) => {
    const backup = await openBackup(folder);
    const paths = [...backup.files({ preset })].map((file) => file.path);
    backup.close();
    expect(paths).toContain(path);
    expect(paths).not.toContain("Library/SMS/sms.db");
  });
});

describe.skipIf(lacksSamples())("the encrypted samples", () => {
  it("decrypt to what an independent reader got", async () => {
    const backup = await openBackup(sample("made-encrypted"), { password: "correct horse" });
    const hashes = {};
    for (const file of backup.files())
      if (file.type === "file") hashes[file.path] = sha256(await backup.readFile(file));
    backup.close();
    expect(hashes).toEqual({
      "Library/SMS/sms.db": "42dd821da403d8edfd3ae3e07443f3e3898561e83891aeb1518d3bf6c1ffa046",
      "Library/AddressBook/AddressBook.sqlitedb":
        "13553e5cf249037c26ce74a58ff48c18112b892900443cbb80effbe5231312b1",
      "Library/empty.txt": "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
      "Library/one-block.txt": "9f9f5111f7b27a781f1f1ddde5ebc2dd2b796bfc7365c9c28b548e564176929f",
      "Documents/note.txt": "c0098bfa485ed8d43e873ed43d24bcaf3ed3466d506962f8710b1358994e0eb9",
    });
    expect(await verifyBackup(sample("made-encrypted"), { password: "correct horse" })).toMatchObject({
      ok: true,
      warnings: [],
    });
  });

  it("open with ten million rounds, no type flags and no padding on the manifest", async () => {
    const backup = await openBackup(sample("synthetic-encrypted"), { password: "0000" });
    const files = [...backup.files()];
    expect(files).toEqual([
      {
        domain: "MyTestDomain",
        path: "Media/Test.txt",
        id: "5727bd1c5fa1055e15d8b4a75a74793c84b5ffdc",
        type: "file",
        size: 9,
        modifiedAt: new Date(1_628_082_463_000),
      },
    ]);
    expect(`${await backup.readFile(files[0])}`).toBe("Test data");
    const stored = readFileSync(join(backup.path, "Manifest.db"));
    expect(await sha256Of(decryptManifest([stored], backup.reader.manifestKey, stored.length))).toBe(
      "905647be84ba9e377499a6bbecfeb61e6a949b0188f36bcba4ed2fccde58efd7",
    );
    backup.close();
  });
});
