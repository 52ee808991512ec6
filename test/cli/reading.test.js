import { chmodSync, mkdirSync, readdirSync, rmSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import {
  FILES,
  fileId,
  flipBit,
  hashTree,
  NOTE,
  noise,
  PASSWORD,
  PHOTO,
  payloadPath,
  SETTINGS,
  sha256,
  UDID,
  writeBackup,
  writePlists,
} from "../support/backup-fixture.js";
import { lacksRoot, lacksTool } from "../support/needs.js";
import { phoneAndStore } from "../support/pulling.js";
import { IBACKUP, ibackup, run, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const env = { BACKUP_PASSWORD: PASSWORD };
const encrypted = writeBackup(scratch(), FILES, { password: PASSWORD });
const damaged = writeBackup(scratch(), FILES, { password: PASSWORD });
rmSync(payloadPath(damaged, NOTE.domain, NOTE.path));
truncateSync(payloadPath(damaged, PHOTO.domain, PHOTO.path), 1001);

const json = async (args, options = { env }) =>
  JSON.parse((await ibackup([...args, "--json"], options)).stdout);

describe("files list", () => {
  it("prints one JSON array, also an empty one", async () => {
    const files = await json(["files", "list", encrypted]);
    expect(files).toHaveLength(FILES.length);
    expect(files.at(-1)).toEqual({
      domain: NOTE.domain,
      path: NOTE.path,
      id: fileId(NOTE.domain, NOTE.path),
      type: "file",
      size: 8,
      modifiedAt: "2024-05-06T07:08:09.000Z",
    });
    expect(await json(["files", "list", encrypted, "--preset", "Calls,notes"])).toEqual([]);
  });

  it("keeps a hostile name on one harmless line, and exits with 3 after a garbled record", async () => {
    const folder = writeBackup(scratch(), [
      { domain: "D", path: "a\n\x1b[2Jb", record: Buffer.from("?") },
      NOTE,
    ]);
    const { code, stdout, stderr } = await ibackup(["files", "list", folder]);
    expect(stdout.split("\n")).toEqual([
      expect.stringContaining("D  a \\u001b[2Jb"),
      `          8  2024-05-06 07:08  ${NOTE.domain}  ${NOTE.path}`,
      "",
    ]);
    expect([code, stderr.includes("\x1b")]).toEqual([3, false]);
  });

  it("tells a missing password from a wrong one, and never prints it", async () => {
    expect((await ibackup(["files", "list", encrypted])).code).toBe(41);
    const { code, stderr } = await ibackup(["files", "list", encrypted], {
      env: { BACKUP_PASSWORD: "hunter2", DEBUG: "ibackup:*" },
    });
    expect([code, /not the phone's passcode/.test(stderr), stderr.includes("hunter2")]).toEqual([
      42,
      true,
      false,
    ]);
  });

  it("leaves no decrypted data even when it is killed", async () => {
    const rows = Array.from({ length: 3000 }, (_, i) => ({
      domain: "D",
      path: `${i}`.repeat(200),
      type: "directory",
    }));
    const tmp = scratch();
    const { child, waitFor, finished } = startIbackup(
      ["files", "list", writeBackup(scratch(), rows, { password: PASSWORD })],
      { env: { ...env, TMPDIR: tmp } },
    );
    await waitFor(/folder/);
    child.kill("SIGKILL");
    expect([(await finished).signal, readdirSync(tmp)]).toEqual(["SIGKILL", []]);
  });
});

describe("files cat", () => {
  it("writes the exact bytes, however the name's case was typed", async () => {
    const { code, stdoutBytes } = await ibackup(
      ["files", "cat", encrypted, "camerarolldomain", `/${PHOTO.path.toLowerCase()}`],
      { env },
    );
    expect([code, sha256(stdoutBytes)]).toEqual([0, sha256(PHOTO.content)]);
  });

  it.each([
    [40, "HomeDomain", "sms.db", /Did you mean HomeDomain Library\/SMS\/sms.db/],
    [2, "HomeDomain", "Library/link", /is a link to \/private/],
    [43, NOTE.domain, NOTE.path, /missing/],
    [3, PHOTO.domain, PHOTO.path, /cut short/],
  ])("exits with %i for %s %s", async (code, domain, path, message) => {
    expect(await ibackup(["files", "cat", damaged, domain, path], { env })).toMatchObject({
      code,
      stderr: expect.stringMatching(message),
    });
  });
});

describe("the commands that write", () => {
  it.each([["files extract"], ["decrypt"], ["archive"]])(
    "%s exits with 0 if complete, 3 if partial and 2 inside the backup",
    async (command) => {
      const code = async (folder, out) =>
        (await ibackup([...command.split(" "), folder, "--out", join(out, "out")], { env })).code;
      expect(
        await Promise.all([code(encrypted, scratch()), code(damaged, scratch()), code(encrypted, encrypted)]),
      ).toEqual([0, 3, 2]);
    },
  );

  it.each([["files extract"], ["archive"]])(
    "%s still exits with 3 when nobody reads its output",
    async (command) => {
      const job = startIbackup([...command.split(" "), damaged, "--out", join(scratch(), "out")], { env });
      job.child.stdout.destroy();
      expect((await job.finished).code).toBe(3);
    },
  );

  it("find by the store's checksums a flipped bit that nothing else shows", async () => {
    const { pull, phone, folder } = await phoneAndStore({ password: PASSWORD });
    await pull();
    const { domain, path } = phone
      .expectedFiles()
      .find((file) => file.domain.endsWith(".bulk") && file.size > 99);
    flipBit(payloadPath(folder, domain, path), 0);
    for (const line of [
      ...[["files", "extract"], ["decrypt"], ["archive"]].map((words) => [
        ...words,
        folder,
        "--out",
        join(scratch(), "out"),
      ]),
      ["files", "cat", folder, domain, path],
    ]) {
      expect(await ibackup(line, { env })).toMatchObject({
        code: 3,
        stderr: expect.stringContaining(`${path} differs from the checksum`),
      });
    }
  });

  it.skipIf(lacksTool("tar"))("archive goes on when the disk fails in the middle of a file", async () => {
    const [failing, out, video] = [join(scratch(), "eio.mjs"), scratch(), { ...PHOTO, content: noise(3e6) }];
    writeFileSync(
      failing,
      `import fs from "node:fs";
      import { syncBuiltinESMExports } from "node:module";
      import { promisify } from "node:util";
      const read = promisify(fs.read);
      fs.read = Object.assign(fs.read.bind(fs), {
        [promisify.custom]: (...args) =>
          args[4] < 2 ** 21 ? read(...args) : Promise.reject(Object.assign(new Error("failed"), { code: "EIO" })),
      });
      syncBuiltinESMExports();`,
    );
    const folder = writeBackup(scratch(), [video, NOTE]);
    expect(
      await ibackup(["archive", folder, "--out", join(out, "a.tar")], {
        env: { NODE_OPTIONS: `--import ${failing}` },
      }),
    ).toMatchObject({
      code: 3,
      stderr: expect.stringMatching(/IMG_0001.JPG cannot be read \(EIO; .* zeros from byte 2097152/),
    });
    await run("tar", ["-xf", "a.tar"], { cwd: out });
    expect(hashTree(join(out, UDID))).toEqual({
      ...hashTree(folder),
      [payloadPath("", video.domain, video.path)]: sha256(video.content.fill(0, 2 ** 21)),
    });
  });

  it("archive says what it could not check", async () => {
    expect(await ibackup(["archive", encrypted, "--out", join(scratch(), "a.tar")])).toMatchObject({
      code: 0,
      stderr: expect.stringContaining("The files were not checked"),
    });
  });

  it("files extract takes a preset, and says so if it is unknown or finds nothing", async () => {
    const out = scratch();
    const extract = (preset) =>
      ibackup(["files", "extract", encrypted, "--preset", preset, "--out", out], { env });
    expect(await extract("pictures")).toMatchObject({
      code: 2,
      stderr: expect.stringContaining("photos, contacts"),
    });
    expect((await extract("voicemail")).code).toBe(40);
    expect((await extract("photos")).stdout).toMatch(/^Extracted 1 file \(1.2 MiB\)/);
    expect(Object.keys(hashTree(out))).toEqual([`${PHOTO.domain}/${PHOTO.path}`]);
  });

  it("files extract goes on after a file that is too large for the disk", async () => {
    const out = scratch();
    const limited = ["-c", 'ulimit -f 1000; exec "$@"', "sh", process.execPath, IBACKUP];
    const { code, stderr } = await run("sh", [...limited, "files", "extract", encrypted, "--out", out], {
      env,
    });
    expect([code, Object.keys(hashTree(out)).length]).toEqual([3, 6]);
    expect(stderr).toMatch(/IMG_0001.JPG cannot be written \(EFBIG\)/);
  });
});

describe("verify", () => {
  it("names the damaged files, the checks and the repair, and exits with 4", async () => {
    const { code, stdout } = await ibackup(["verify", damaged], { env });
    expect(code).toBe(4);
    for (const text of [
      `${NOTE.domain}/${NOTE.path} is missing`,
      `${PHOTO.path} is cut short`,
      "checked, 7 files",
      "pull --full",
    ])
      expect(stdout).toContain(text);
  });

  it("says that little was checked without the password", async () => {
    expect(await ibackup(["verify", encrypted])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("The files were not checked"),
    });
  });
});

describe("diff", () => {
  const later = [
    ...FILES.filter((file) => ![NOTE, SETTINGS, PHOTO].includes(file)),
    { ...NOTE, content: "Buy eggs" },
    { ...SETTINGS, content: "short" },
    { domain: "AppDomainGroup-group.com.example.notes.shared", path: "new", content: "12345" },
  ];

  it("lists what was added, changed and removed, with totals by app, across formats and passwords", async () => {
    const newer = writeBackup(scratch(), later, { password: "new", format: "mbdb" });
    expect((await ibackup(["diff", encrypted, newer], { env })).code).toBe(42);
    const { files, apps, totals } = await json(["diff", encrypted, newer], {
      env: { ...env, BACKUP_PASSWORD_NEW: "new" },
    });
    expect(files.map(({ change, path }) => `${change} ${path}`)).toEqual([
      `changed ${NOTE.path}`,
      "added new",
      `removed ${PHOTO.path}`,
      `changed ${SETTINGS.path}`,
    ]);
    expect(apps).toEqual([
      { app: "CameraRollDomain", added: 0, changed: 0, removed: 1, sizeChange: -1_300_001 },
      { app: "HomeDomain", added: 0, changed: 1, removed: 0, sizeChange: -695 },
      { app: "com.example.notes", added: 1, changed: 1, removed: 0, sizeChange: 5 },
    ]);
    expect(totals).toEqual({ added: 1, changed: 2, removed: 1, sizeChange: -1_300_691 });
  });

  it("says how many files it could not compare, since neither side has them", async () => {
    const { warnings } = await json(["diff", damaged, damaged]);
    expect(warnings).toMatchObject([{ kind: "unchecked", message: expect.stringContaining("1 file") }]);
  });

  it("with --quick trusts sizes and times", async () => {
    const { stdout } = await ibackup(["diff", encrypted, writeBackup(scratch(), later), "--quick"], { env });
    expect(stdout).toMatch(/^added {4}AppDomainGroup.*Total +1 +1 +1 +-1.2 MiB/s);
  });

  it("finds no change between a plain and an encrypted backup of the same files, and reports what it cannot compare", async () => {
    expect((await ibackup(["diff", writeBackup(scratch(), FILES), encrypted], { env })).stdout).toMatch(
      /^No file was/,
    );
    expect(await ibackup(["diff", encrypted, damaged], { env })).toMatchObject({
      code: 3,
      stderr: expect.stringContaining(`${damaged}: ${NOTE.domain}`),
    });
  });
});

describe("backups", () => {
  it("finds those of the store, Finder, iTunes and iMazing, each once, with their true size", async () => {
    const home = scratch();
    const places = {
      "store/a": "store",
      "Library/Application Support/MobileSync/Backup/b": "finder",
      "Roaming/Apple Computer/MobileSync/Backup/c": "itunes",
      "Apple/MobileSync/Backup/d": "itunes",
      "Library/Application Support/iMazing/Backups/e": "imazing",
      "Roaming/iMazing/Backups/f": "imazing",
    };
    for (const [i, place] of Object.keys(places).entries())
      writeBackup(join(home, place), [PHOTO], {
        date: new Date(9e11 - i * 1000),
        password: i === 1 ? "x" : undefined,
      });
    symlinkSync(join(home, "store/a"), join(home, "Apple/MobileSync/Backup/alias"));
    mkdirSync(join(home, "Roaming/iMazing/Backups/iMazing.Versions"));
    const found = await json(["backups", "--dir", join(home, "store")], {
      env: { HOME: home, APPDATA: join(home, "Roaming") },
    });
    expect(found.map(({ path, source }) => [path.slice(home.length + 1), source])).toEqual(
      Object.entries(places),
    );
    expect(found[1]).toMatchObject({
      udid: UDID,
      deviceName: "Test iPhone",
      iosVersion: "18.3",
      encrypted: true,
      finished: true,
    });
    for (const { size } of found)
      expect(size - PHOTO.content.length).toSatisfy((rest) => rest > 20_000 && rest < 40_000);
  });

  it("does not call a copy encrypted that another tool has decrypted", async () => {
    const folder = writeBackup(scratch(), [NOTE]);
    writePlists(folder, { password: PASSWORD });
    expect(await json(["backups", folder])).toMatchObject([
      { path: folder, source: "folder", encrypted: false },
    ]);
  });

  it("reports macOS's refusal as the need for Full Disk Access, and lists the rest", async () => {
    const refusing = join(scratch(), "macos.mjs");
    writeFileSync(
      refusing,
      `import fs from "node:fs";
      import { syncBuiltinESMExports } from "node:module";
      const { readdirSync } = fs;
      fs.readdirSync = (path, options) => {
        if (String(path).endsWith("Support/MobileSync/Backup")) throw Object.assign(new Error("refused"), { code: "EPERM" });
        return path === "/Volumes" ? [] : readdirSync(path, options);
      };
      syncBuiltinESMExports();
      Object.defineProperty(process, "platform", { value: "darwin" });`,
    );
    const store = scratch();
    const backups = () =>
      ibackup(["backups", "--dir", store], { env: { NODE_OPTIONS: `--import ${refusing}` } });
    const stderr = expect.stringContaining("Full Disk Access");
    expect(await backups()).toMatchObject({ code: 30, stderr });
    writeBackup(join(store, UDID), [NOTE]);
    expect(await backups()).toMatchObject({
      code: 3,
      stderr,
      stdout: expect.stringContaining("Test iPhone"),
    });
  });
});

describe.skipIf(lacksRoot() || lacksTool("setpriv"))("a backup that cannot be written to", () => {
  it("is read, and a file that cannot be read is reported", async () => {
    const folder = writeBackup(scratch(), FILES);
    chmodSync(payloadPath(folder, NOTE.domain, NOTE.path), 0);
    await run("chmod", ["-R", "a-w", folder]);
    const withoutPrivileges = ["--bounding-set=-all", "--inh-caps=-all", process.execPath, IBACKUP];
    for (const command of [["files", "extract"], ["archive"]]) {
      const { code, stderr } = await run("setpriv", [
        ...withoutPrivileges,
        ...command,
        folder,
        "--out",
        join(scratch(), "out"),
      ]);
      expect([code, stderr.match(/cannot be read \(EACCES\)/g)?.length]).toEqual([3, 1]);
    }
    chmodSync(join(folder, "Manifest.db"), 0);
    expect(await run("setpriv", [...withoutPrivileges, "verify", folder])).toMatchObject({
      code: 4,
      stdout: expect.stringContaining("Manifest.db cannot be read (EACCES)"),
    });
  });
});
