// The packed files, without a registry. `.ci/installs` has the real installs, on each Node.js and npm.
import { cpSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { lacksTool } from "./support/needs.js";
import { phoneAndStore } from "./support/pulling.js";
import { run } from "./support/run.js";
import { scratch } from "./support/scratch.js";

const ROOT = resolve(import.meta.dirname, "..");
const readJson = (name) => JSON.parse(readFileSync(join(ROOT, name)));
const node = (args, options) => run(process.execPath, args, options);
const pretend = (name, value) => [
  "--import",
  `data:text/javascript,Object.defineProperty(process.versions, "${name}", { value: "${value}" })`,
];

describe.skipIf(lacksTool("tar"))("the packed file", () => {
  let archive;
  beforeAll(async () => {
    const folder = scratch();
    const { stdout } = await run("npm", ["pack", "--ignore-scripts", "--pack-destination", folder], {
      cwd: ROOT,
    });
    archive = join(folder, stdout.trim().split("\n").at(-1));
  });

  /** A project with ibackup and its required dependencies alone. `sqlite` holds the files of another driver. */
  async function install({ sqlite } = {}) {
    const project = scratch();
    const modules = join(project, "node_modules");
    const home = join(modules, "ibackup");
    mkdirSync(home, { recursive: true });
    await run("tar", ["-xf", archive, "--strip-components=1"], { cwd: home });
    for (const name of Object.keys(readJson("package.json").dependencies)) {
      const path = join(modules, name);
      mkdirSync(dirname(path), { recursive: true });
      if (sqlite && name === "better-sqlite3") {
        mkdirSync(path);
        for (const [file, text] of Object.entries(sqlite)) writeFileSync(join(path, file), text);
      } else symlinkSync(join(ROOT, "node_modules", name), path);
    }
    return { project, home, bin: join(home, "bin/ibackup.js") };
  }

  it("runs the demo", async () => {
    const { project, bin } = await install();
    const demo = join(project, "demo");
    const { code, stdout, stderr } = await node([bin, "demo", "--dir", demo]);
    expect(code, stderr).toBe(0);
    expect(stdout).toMatch(
      /SIMULATED.*\(full, .*\(incremental, .*Reused: .*No damage found.*Restored .*No longer on the phone/s,
    );
    expect(existsSync(join(demo, "messages/index.html"))).toBe(true);
  });

  it("has an install script that does nothing where SQLite loads", async () => {
    const { home } = await install();
    const result = await node([join(home, "scripts/sqlite.js")], { env: { PATH: "" } });
    expect(result).toMatchObject({ code: 0, stdout: "", stderr: "" });
  });

  it("names a missing SQLite binary and its remedy, and blames no backup", async () => {
    const { dir, pull, folder, expectCurrent } = await phoneAndStore();
    await pull();
    const { home, bin } = await install({
      sqlite: {
        "package.json": '{ "version": "12.9.0" }',
        "index.js": "module.exports = class { constructor() { throw new Error('No bindings file'); } };",
      },
    });
    const message = `SQLite is not installed for Node.js ${process.versions.node}.`;
    const hint = `To install it, run: node "${join(home, "scripts/sqlite.js")}"`;
    const doctor = await node([bin, "doctor", "--dir", dir, "--json"]);
    expect(doctor.code).toBe(5);
    expect(JSON.parse(doctor.stdout)).toContainEqual({ check: "database", status: "problem", message, hint });
    for (const args of [
      ["pull", "--dir", dir],
      ["verify", folder],
      ["messages", "chats", folder],
    ]) {
      expect(await node([bin, ...args]), args[0]).toMatchObject({
        code: 45,
        stderr: expect.stringContaining(`ibackup: ${message} [UNSUPPORTED]\n${hint}\n`),
      });
    }
    expectCurrent();
    const script = await node([join(home, "scripts/sqlite.js")], { env: { PATH: "", npm_execpath: "" } });
    expect(script).toMatchObject({
      code: 45,
      stderr: expect.stringMatching(/could not be installed.*\n.*compiler/),
    });
  });

  it("never loads a driver that would crash this Node.js", async () => {
    const { bin } = await install({
      sqlite: { "package.json": '{ "version": "13.2.0" }', "index.js": "process.exit(139);" },
    });
    const doctor = (napi) => node([...pretend("napi", napi), bin, "doctor"]);
    expect(await doctor(9)).toMatchObject({
      code: 5,
      stdout: expect.stringContaining("SQLite is not installed"),
    });
    expect((await doctor(10)).code).toBe(139);
  });

  it("has types for a strict project that names none, and `using` closes what is open", async () => {
    const { pull, folder } = await phoneAndStore({ personal: true });
    await pull();
    const { project } = await install();
    cpSync(join(ROOT, "test/fixtures/using.mts"), join(project, "using.mts"));
    const tsc = join(ROOT, "node_modules/typescript/bin/tsc");
    const options = ["--strict", "--module", "nodenext", "--target", "es2022", "using.mts"];
    expect(await node([tsc, ...options], { cwd: project })).toMatchObject({ code: 0, stdout: "" });
    expect(await node(["using.mjs", folder], { cwd: project })).toMatchObject({
      code: 0,
      stdout: "relay closed\nmessages closed\nThe backup is closed.\n",
    });
  });
});

describe("a clone", () => {
  it.each(["18.20.8", "20.18.3", "21.7.3", "22.12.0", "23.11.0"])("refuses Node.js %s", async (version) => {
    for (const script of ["bin/ibackup.js", "scripts/setup.js"]) {
      expect(await node([...pretend("node", version), join(ROOT, script)])).toMatchObject({
        code: 45,
        stderr: expect.stringMatching(`^ibackup: This is Node.js ${version}, .*\nInstall .*\n$`),
      });
    }
  });

  it("takes the first version of each range in `engines`", async () => {
    for (const first of readJson("package.json").engines.node.match(/[\d.]+/g)) {
      const { code } = await node([...pretend("node", first), join(ROOT, "bin/ibackup.js"), "--version"]);
      expect(code, first).toBe(0);
    }
  });

  it("says how to build when it has not been", async () => {
    const clone = scratch();
    for (const name of ["bin", "package.json"])
      cpSync(join(ROOT, name), join(clone, name), { recursive: true });
    expect(await node([join(clone, "bin/ibackup.js")])).toMatchObject({
      code: 45,
      stderr: expect.stringContaining("npm run setup"),
    });
  });

  it("has a lock file that names no registry and starts no compiler", () => {
    const { packages } = readJson("package-lock.json");
    expect(Object.values(packages).filter(({ resolved }) => resolved)).toEqual([]);
    expect(packages["node_modules/better-sqlite3"]).toMatchObject({
      version: expect.stringMatching(/^13\./),
      gypfile: false,
    });
  });
});
