import {
  copyFileSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import Database from "better-sqlite3";
import { afterEach, describe, expect, it, vi } from "vitest";
import { openBackup } from "../../src/backup/backup.js";
import { openSqliteFile } from "../../src/backup/sqlite-file.js";
import {
  FILES,
  fileId,
  hashTree,
  KINDS,
  MODIFIED,
  NOTE,
  noise,
  PASSWORD,
  PHOTO,
  payloadPath,
  sha256,
  UDID,
  writeBackup,
} from "../support/backup-fixture.js";
import { run } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const paths = (files) => [...files].map(({ path }) => path);
const read = (backup, { domain, path }) => backup.readFile(backup.findFile(domain, path));
afterEach(() => vi.unstubAllEnvs());

/** A WAL database with one row in the file and a second only in its -wal. */
function databaseWithWal() {
  const path = join(scratch(), "a.db");
  const database = new Database(path);
  database.exec(
    "PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (1); PRAGMA wal_checkpoint(TRUNCATE); INSERT INTO t VALUES (2)",
  );
  const [main, wal] = [readFileSync(path), readFileSync(`${path}-wal`)];
  database.close();
  return { main, wal };
}

function rowsOf(database) {
  const rows = database.prepare("SELECT x FROM t").pluck().all();
  expect(() => database.exec("DELETE FROM t")).toThrow(/readonly/);
  database.close();
  return rows;
}

describe.each(KINDS)("$kind", (options) => {
  const { password } = options;

  it("lists and reads every file, by its padding and not its size, and stays as it was", async () => {
    const folder = writeBackup(scratch(), FILES, options);
    const before = hashTree(folder);
    const backup = await openBackup(folder, { password });
    expect(backup.info).toMatchObject({
      udid: UDID,
      deviceName: "Test iPhone",
      encrypted: password !== undefined,
    });
    expect([...backup.files()]).toEqual(
      FILES.map(
        ({
          domain,
          path,
          type = "file",
          content = "",
          size = Buffer.byteLength(content),
          modifiedAt = MODIFIED,
        }) => ({ domain, path, id: fileId(domain, path), type, size, modifiedAt }),
      ),
    );
    for (const file of FILES.filter(({ type }) => !type)) {
      const streamed = await buffer(
        backup.createReadStream(backup.findFile(file.domain, file.path.normalize("NFC"))),
      );
      expect(sha256(streamed)).toBe(sha256(file.content));
    }
    expect(hashTree(folder)).toEqual(before);
    backup.close();
  });

  it("opens its databases with their pending rows, and keeps no named copy", async () => {
    const { main, wal } = databaseWithWal();
    const files = Object.entries({ "a.db": main, "a.db-wal": wal, "b.db": main }).map(([path, content]) => ({
      domain: "D",
      path,
      content,
    }));
    const folder = writeBackup(scratch(), files, options);
    const [before, tmp] = [hashTree(folder), scratch()];
    vi.stubEnv("TMPDIR", tmp);
    const backup = await openBackup(folder, { password });
    const databases = await Promise.all(
      ["a.db", "b.db"].map((path) => backup.openDatabase(backup.findFile("D", path))),
    );
    expect(readdirSync(tmp)).toEqual([]);
    backup.close();
    expect(databases.map(rowsOf)).toEqual([[1, 2], [1]]);
    expect(hashTree(folder)).toEqual(before);
  });

  it.each([
    [{ glob: "*.jpg" }, [PHOTO.path]],
    [{ glob: "/Media/DCIM/" }, [PHOTO.path]],
    [{ glob: "Library/*.txt", domain: "homedomain" }, ["Library/Cafe\u0301 ☕.txt"]],
    [{ glob: "CAFÉ*" }, ["Library/Cafe\u0301 ☕.txt"]],
    [{ glob: ["*.{jpg,png}", "note.txt"] }, [PHOTO.path, NOTE.path]],
    [{ domain: "AppDomain-*" }, [NOTE.path]],
    [{ domain: "Home" }, []],
    [{ glob: "one_block" }, []],
    [{ preset: "photos", glob: "*.txt" }, []],
  ])("is filtered by %j", async (filter, expected) => {
    const backup = await openBackup(writeBackup(scratch(), FILES, options), { password });
    expect(paths(backup.files(filter))).toEqual(expected);
    backup.close();
  });
});

describe("the password", () => {
  it("is asked for only when it is needed", async () => {
    const password = vi.fn(() => PASSWORD);
    (await openBackup(writeBackup(scratch(), FILES), { password })).close();
    const old = await openBackup(writeBackup(scratch(), FILES, { password: PASSWORD, format: "mbdb" }), {
      password,
    });
    expect(paths(old.files())).toHaveLength(FILES.length);
    expect(password).not.toHaveBeenCalled();
    expect(`${await read(old, NOTE)}${await read(old, NOTE)}`).toBe("Buy milkBuy milk");
    expect(password).toHaveBeenCalledOnce();
  });

  it.each(["db", "mbdb"])("is called wrong, and not the passcode (%s)", async (format) => {
    const folder = writeBackup(scratch(), FILES, { password: PASSWORD, format });
    await expect(openBackup(folder, { password: "1234" })).rejects.toMatchObject({
      code: "WRONG_PASSWORD",
      hint: expect.stringContaining("not the phone's passcode"),
    });
  });

  it("is called missing", async () => {
    await expect(openBackup(writeBackup(scratch(), FILES, { password: PASSWORD }))).rejects.toMatchObject({
      code: "PASSWORD_REQUIRED",
    });
  });

  it("works with its accents in either Unicode form", async () => {
    const backup = await openBackup(writeBackup(scratch(), FILES, { password: "cafe\u0301" }), {
      password: "caf\u00e9",
    });
    expect(`${await read(backup, NOTE)}`).toBe(NOTE.content);
    backup.close();
  });

  it("is not asked for by a keybag with absurd rounds, nor by a garbled plain manifest", async () => {
    const password = vi.fn();
    const absurd = writeBackup(scratch(), FILES, { password: PASSWORD, stated: { DPIC: 4e9 } });
    await expect(openBackup(absurd, { password })).rejects.toThrow(/4000000000 rounds/);
    const garbled = writeBackup(scratch(), FILES);
    writeFileSync(join(garbled, "Manifest.db"), noise(8192));
    await expect(openBackup(garbled, { password })).rejects.toMatchObject({ code: "BACKUP_DAMAGED" });
    expect(password).not.toHaveBeenCalled();
  });

  it.each(["db", "mbdb"])(
    "is not needed for a copy that another tool decrypted, keys and all (%s)",
    async (format) => {
      const folder = writeBackup(scratch(), FILES, { format });
      const original = writeBackup(scratch(), FILES, {
        password: PASSWORD,
        format: format === "db" ? "db-10.1" : format,
      });
      for (const name of [`Manifest.${format}`, "Manifest.plist"])
        copyFileSync(join(original, name), join(folder, name));
      const backup = await openBackup(folder);
      expect([backup.info.encrypted, `${await read(backup, NOTE)}`]).toEqual([false, NOTE.content]);
      backup.close();
    },
  );
});

describe("a damaged manifest", () => {
  const many = Array.from({ length: 2000 }, (_, i) => ({ domain: "D", path: `file${i}` }));

  it.each([undefined, PASSWORD])(
    "that is cut in half still gives the first files (password %s)",
    async (password) => {
      const folder = writeBackup(scratch(), [NOTE, ...many], { password });
      truncateSync(join(folder, "Manifest.db"), statSync(join(folder, "Manifest.db")).size / 2 + 5);
      const backup = await openBackup(folder, { password });
      const onProblem = vi.fn();
      expect(paths(backup.files({ onProblem })).length).toBeGreaterThan(900);
      expect(onProblem).toHaveBeenCalledWith(expect.objectContaining({ kind: "bad-manifest" }));
      expect(paths(backup.files({ glob: "note.txt", onProblem }))).toEqual([NOTE.path]);
      expect(`${await read(backup, NOTE)}`).toBe(NOTE.content);
      expect(() => [...backup.files()]).toThrow(/garbled/);
      backup.close();
    },
  );

  it("with a garbled page loses only the files on it", async () => {
    const path = join(writeBackup(scratch(), many), "Manifest.db");
    const bytes = readFileSync(path);
    const page = bytes.indexOf("Dfile1000") & ~4095;
    writeFileSync(path, bytes.fill(0xff, page, page + 4096));
    const backup = await openBackup(join(path, ".."));
    const listed = paths(backup.files({ onProblem() {} }));
    backup.close();
    expect(listed).not.toContain("file1000");
    expect(new Set(listed).size).toBe(listed.length);
    expect(listed.length).toBeGreaterThan(1985);
  });

  it("with a garbled record lists that file and the others", async () => {
    const backup = await openBackup(writeBackup(scratch(), [{ ...NOTE, record: noise(99) }, PHOTO]));
    const problems = [];
    expect(paths(backup.files({ onProblem: (problem) => problems.push(problem) }))).toEqual([
      NOTE.path,
      PHOTO.path,
    ]);
    expect(problems).toMatchObject([{ kind: "bad-record", path: NOTE.path }]);
    backup.close();
  });

  it("is not confused with the encrypted records of iOS 10.0", async () => {
    const folder = writeBackup(scratch(), [{ ...NOTE, record: noise(96) }]);
    new Database(join(folder, "Manifest.db"))
      .exec("INSERT INTO Properties VALUES ('passwordHash', x'00')")
      .close();
    await expect(openBackup(folder)).rejects.toMatchObject({ code: "UNSUPPORTED" });
  });
});

describe("an open backup", () => {
  it("does not read outside its folder through an id or a link", async () => {
    const parent = scratch();
    writeFileSync(join(parent, "secret"), "secret");
    const folder = writeBackup(join(parent, "backup"), [NOTE, { domain: "D", path: "a", id: "../secret" }]);
    rmSync(payloadPath(folder, NOTE.domain, NOTE.path));
    symlinkSync(join(parent, "secret"), payloadPath(folder, NOTE.domain, NOTE.path));
    const backup = await openBackup(parent);
    expect(paths(backup.files())).toHaveLength(2);
    for (const file of backup.files())
      await expect(backup.readFile(file)).rejects.toMatchObject({ code: "BACKUP_DAMAGED" });
    backup.close();
  });

  it("can be closed in the middle of a listing, which then fails", async () => {
    const backup = await openBackup(writeBackup(scratch(), FILES));
    const files = backup.files();
    files.next();
    backup.close();
    backup.close();
    expect(() => files.next()).toThrow(/closed/);
    expect(() => backup.findFile("a", "b")).toThrow(/closed/);
  });
});

describe("a SQLite file", () => {
  it("is read with its -wal, and nothing is written beside it", async () => {
    const { main, wal } = databaseWithWal();
    const folder = scratch();
    const path = join(folder, "odd ?#% name.db");
    writeFileSync(path, main);
    expect(rowsOf(await openSqliteFile(path))).toEqual([1]);
    writeFileSync(`${path}-wal`, wal);
    expect(rowsOf(await openSqliteFile(path))).toEqual([1, 2]);
    expect(Object.values(hashTree(folder))).toEqual([sha256(main), sha256(wal)]);
  });

  it("is read from a copy in a program that has SQLite's URIs turned off", async () => {
    const folder = scratch();
    writeFileSync(join(folder, "a.db"), databaseWithWal().main);
    const code = `import { openSqliteFile } from "${new URL("../../dist/src/backup/sqlite-file.js", import.meta.url)}";
      const database = await openSqliteFile("a.db");
      console.log(database.prepare("SELECT x FROM t").pluck().get(), database.name.endsWith("copy.db"));`;
    const { stdout } = await run(process.execPath, ["--input-type=module", "-e", code], {
      cwd: folder,
      env: { SQLITE_USE_URI: "0", NO_COLOR: "1" },
    });
    expect([stdout, readdirSync(folder)]).toEqual(["1 true\n", ["a.db"]]);
  });
});
