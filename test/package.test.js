import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { ibackup, run } from "./support/run.js";
import { scratch } from "./support/scratch.js";

const ROOT = resolve(import.meta.dirname, "..");
const manifest = JSON.parse(readFileSync(join(ROOT, "package.json")));

describe("the package", () => {
  it("exports these names, each of which is kept for good", async () => {
    expect(Object.keys(await import("../src/index.js")).sort()).toEqual([
      "IbackupError",
      "createRelay",
      "exportContacts",
      "exportVoicemails",
      "extractFiles",
      "findBackups",
      "listCalls",
      "listDevices",
      "listSnapshots",
      "listVoicemails",
      "openBackup",
      "openMessages",
      "openTunnel",
      "pair",
      "pull",
      "restore",
      "unpair",
      "verifyBackup",
      "watchDevices",
    ]);
  });

  it("refuses an import that points the wrong way", async () => {
    const tree = scratch();
    const imports = {
      "src/store/a.ts": "../usbmux/b.js",
      "src/core/a.ts": "plist",
      "mocks/a.ts": "../src/lockdown/b.js",
      "src/jobs/a.ts": "../cli/b.js",
      "src/cli/a.ts": "../jobs/b.js",
    };
    for (const [file, specifier] of Object.entries(imports)) {
      mkdirSync(dirname(join(tree, file)), { recursive: true });
      writeFileSync(join(tree, file), `import { b } from "${specifier}";`);
    }
    const { code, stderr } = await run(process.execPath, [join(ROOT, "scripts/check-imports.js"), tree]);
    expect([code, stderr.match(/^[^:\n]+/gm).sort()]).toEqual([1, Object.keys(imports).slice(0, 4).sort()]);
  });

  it("holds the order inside src/messages, and lets only the entrance to an app", async () => {
    const tree = scratch();
    mkdirSync(join(tree, "mocks"));
    const refused = {
      "src/messages/index/a.ts": "../query/b.js",
      "src/messages/query/a.ts": "../imessage/app.js",
      "src/messages/open/a.ts": "../imessage/database/b.js",
      "src/jobs/a.ts": "../messages/imessage/app.js",
    };
    const allowed = {
      "src/messages/open/b.ts": "../other/app.js",
      "src/messages/other/a.ts": "../model/b.js",
    };
    for (const [file, specifier] of Object.entries({ ...refused, ...allowed })) {
      mkdirSync(dirname(join(tree, file)), { recursive: true });
      writeFileSync(join(tree, file), `import { b } from "${specifier}";`);
    }
    const { stderr } = await run(process.execPath, [join(ROOT, "scripts/check-imports.js"), tree]);
    expect(stderr.match(/^[^:\n]+/gm).sort()).toEqual(Object.keys(refused).sort());
  });

  it("refuses a circle of imports, even of types alone", async () => {
    const tree = scratch();
    for (const folder of ["src", "mocks"]) mkdirSync(join(tree, folder));
    for (const [file, next] of ["ab", "bc", "ca", "da"]) {
      writeFileSync(join(tree, `mocks/${file}.ts`), `import type { T } from "./${next}.js";`);
    }
    expect(await run(process.execPath, [join(ROOT, "scripts/check-imports.js"), tree])).toMatchObject({
      code: 1,
      stderr: "mocks/a.ts: imports itself, by way of mocks/b.ts → mocks/c.ts → mocks/a.ts\n",
    });
  });
});

describe("the command line", () => {
  it("prints its version, and help for the program and a command", async () => {
    expect((await ibackup(["--version"])).stdout).toBe(`${manifest.version}\n`);
    expect(await ibackup([])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/ibackup pull +Back up a phone/),
    });
    expect((await ibackup(["files", "cat", "--help"])).stdout).toMatch(
      /^Usage: ibackup files cat \[BACKUP\] DOMAIN PATH/,
    );
  });

  it.each([
    [["pul"], /"pul" is not a command\. Did you mean `ibackup pull`/],
    [["backup"], /Did you mean `ibackup pull`/],
    [["export"], /Did you mean `ibackup messages export`/],
    [["verify", "x", "--password", "secret"], /^(?!.*secret).*BACKUP_PASSWORD/s],
    [["pull", "--ful"], /There is no option --ful\. Did you mean --full\?/],
    [["decrypt", "--output", "x"], /There is no option --output\. Did you mean --out\?/],
    [["--dir", "x", "pul"], /Did you mean `ibackup pull`/],
    [["--dir", "x"], /A command is missing/],
    [["pull", "--udid"], /--udid needs a value/],
    [["pull", "extra"], /Unexpected argument "extra"/],
    [["prune", "--keep-last", "many"], /--keep-last is "many"/],
    [["messages", "search"], /QUERY is missing/],
    [["wifi", "maybe"], /Expected on\|off\|status, not "maybe"/],
  ])("explains the mistake in %j", async (args, message) => {
    expect(await ibackup(args)).toMatchObject({
      code: 2,
      stdout: "",
      stderr: expect.stringMatching(message),
    });
  });
});
