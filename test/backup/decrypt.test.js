import { readdirSync, rmSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { openBackup } from "../../src/backup/backup.js";
import { decryptBackup } from "../../src/backup/decrypt/decrypt.js";
import { verifyBackup } from "../../src/jobs/verify.js";
import {
  FILES,
  flipBit,
  hashTree,
  KINDS,
  NOTE,
  PASSWORD,
  payloadPath,
  SETTINGS,
  sha256,
  writeBackup,
} from "../support/backup-fixture.js";
import { lacksTool } from "../support/needs.js";
import { run } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const password = PASSWORD;

async function decrypt(folder, out = join(scratch(), "plain"), options = {}) {
  const backup = await openBackup(folder, { password });
  return decryptBackup(backup.reader, out, options).finally(() => backup.close());
}

const PYTHON_READER = `
import hashlib, json, plistlib, sqlite3
manifest = plistlib.load(open("Manifest.plist", "rb"))
assert manifest["IsEncrypted"] is False and "ManifestKey" not in manifest
database = sqlite3.connect("Manifest.db")
assert database.execute("PRAGMA integrity_check").fetchone() == ("ok",)
assert database.execute("PRAGMA user_version").fetchone() == (2,)
hashes = {}
for id, path, blob in database.execute("SELECT fileID, relativePath, file FROM Files WHERE flags = 1"):
    archive = plistlib.loads(blob)
    record = archive["$objects"][archive["$top"]["root"].data]
    content = open(id[:2] + "/" + id, "rb").read()
    assert "EncryptionKey" not in record and record["UserID"] == -2
    assert "Digest" not in record or archive["$objects"][record["Digest"].data] == hashlib.sha1(content).digest()
    hashes[path] = hashlib.sha256(content).hexdigest()
print(json.dumps(hashes))`;

describe("a decrypted copy", () => {
  it.each(KINDS.filter((kind) => kind.password))(
    "of $kind has the payloads of a plain one, and digests that fit",
    async (options) => {
      const { path, files, problems } = await decrypt(writeBackup(scratch(), FILES, options));
      const withoutManifests = (folder) =>
        Object.entries(hashTree(folder)).filter(([name]) => !/^Manifest\.(db|plist)$/.test(name));
      expect(withoutManifests(path)).toEqual(
        withoutManifests(writeBackup(scratch(), FILES, { format: options.format })),
      );
      expect([files, problems, statSync(path).mode & 0o777]).toEqual([7, [], 0o700]);
      const report = await verifyBackup(path);
      expect(report.ok).toBe(true);
      expect(report.checks).toContainEqual({ name: "digests", files: 2, skipped: null });
    },
  );

  it.skipIf(lacksTool("python3"))("is read by Python's sqlite3 and plistlib", async () => {
    const { path } = await decrypt(writeBackup(scratch(), FILES, { password }));
    const { stdout, stderr } = await run("python3", ["-c", PYTHON_READER], { cwd: path });
    expect(stderr).toBe("");
    expect(JSON.parse(stdout)).toEqual(
      Object.fromEntries(FILES.filter(({ type }) => !type).map((file) => [file.path, sha256(file.content)])),
    );
  });

  it("of a damaged backup has the rest, and still shows the damage", async () => {
    const folder = writeBackup(scratch(), FILES, { password });
    rmSync(payloadPath(folder, NOTE.domain, NOTE.path));
    flipBit(payloadPath(folder, SETTINGS.domain, SETTINGS.path), 0);
    const { path, files, problems } = await decrypt(folder);
    expect([files, problems.map(({ kind }) => kind)]).toEqual([6, ["digest-mismatch", "missing"]]);
    expect((await verifyBackup(path)).problems).toEqual(problems);
  });

  it("of a backup with a cut manifest has the files that are still listed, and opens", async () => {
    const folders = Array.from({ length: 500 }, (_, i) => ({ domain: "D", path: `${i}`, type: "directory" }));
    const folder = writeBackup(scratch(), [SETTINGS, ...folders], { password });
    truncateSync(join(folder, "Manifest.db"), 100_000);
    const { path, problems } = await decrypt(folder);
    expect(new Set(problems.map(({ kind }) => kind))).toEqual(new Set(["bad-manifest"]));
    const copy = await openBackup(path);
    expect(await copy.readFile(copy.findFile(SETTINGS.domain, SETTINGS.path))).toEqual(SETTINGS.content);
    copy.close();
  });

  it("is not begun in a folder with content, and is removed when cancelled", async () => {
    const [folder, out, controller] = [
      writeBackup(scratch(), FILES, { password }),
      scratch(),
      new AbortController(),
    ];
    const onProgress = ({ files }) => files === 4 && controller.abort();
    await expect(decrypt(folder, out, { signal: controller.signal, onProgress })).rejects.toMatchObject({
      code: "CANCELLED",
    });
    writeFileSync(join(out, "mine"), "");
    await expect(decrypt(folder, out)).rejects.toMatchObject({ code: "OUTPUT_EXISTS" });
    expect(readdirSync(out)).toEqual(["mine"]);
  });
});
