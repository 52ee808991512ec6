import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it } from "vitest";
import { openMessages } from "../../src/index.js";
import { resolveBackup } from "../../src/store/resolve.js";
import { NOTE, UDID, writeBackup } from "../support/backup-fixture.js";
import { failure, phoneAndStore, SMALL_PHONE } from "../support/pulling.js";
import { ibackup, jsonLines } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { simulate } from "../support/simulator.js";

const FINDER = join(process.env.HOME, "Library/Application Support/MobileSync/Backup");
const inFinder = (options, folder = UDID) => writeBackup(join(FINDER, folder), [NOTE], options);
afterEach(() => rmSync(FINDER, { recursive: true, force: true }));

async function pulled(options, dir) {
  const world = await phoneAndStore({ name: "Mum’s iPhone", ...options }, dir);
  await world.pull({ index: options?.personal === true });
  const run = (...args) => ibackup([...args, "--dir", world.dir], { cwd: world.dir });
  return { ...world, run, find: (text, more) => resolveBackup(text, { store: world.dir, ...more }) };
}

describe("BACKUP", () => {
  it("is the store's phone if left out, a beginning or `latest`, and Finder's only by name", async () => {
    const { find, folder, phone } = await pulled();
    const finder = inFinder({ name: "Mum", date: new Date("2100-01-01") });
    for (const text of [undefined, "latest", "mu", phone.udid.slice(0, 12).toLowerCase()])
      expect(find(text)).toMatchObject({ path: folder, choice: { source: "store" } });
    expect(find("mum's iphone").choice).toBeUndefined();
    for (const text of ["MUM", UDID])
      expect(find(text)).toMatchObject({ path: finder, choice: { source: "finder" } });
    expect(() => find("Mum's iPhnoe")).toThrow(failure("NOT_FOUND"));
  });

  it("is the newest finished one of Finder's copies, unless a copy's folder is named", () => {
    const store = scratch();
    const newest = inFinder({ date: new Date("2025-01-01") }, `${UDID}-20250101-000000`);
    const older = inFinder({ date: new Date("2020-01-01") }, `${UDID}-20200101-000000`);
    inFinder({ date: new Date("2026-01-01"), state: "uploading" });
    expect(resolveBackup(undefined, { store }).path).toBe(newest);
    expect(resolveBackup(`${UDID}-20200101-000000`, { store }).path).toBe(older);
    expect(() => resolveBackup(undefined, { store, storeIsDefault: true })).toThrow(failure("NOT_FOUND"));
  });

  it("is never Finder's in place of a store whose disk is away", () => {
    inFinder({});
    const store = join(scratch(), "store");
    symlinkSync(join(scratch(), "unmounted"), store);
    expect(() => resolveBackup("Test iPhone", { store })).toThrow(failure("STORE_UNAVAILABLE"));
  });

  it("must tell several phones apart", async () => {
    const { find, dir, snapshots, folder } = await pulled();
    writeBackup(join(dir, UDID), [NOTE], { name: "Mum’s iPad" });
    for (const text of [undefined, "mum"])
      expect(() => find(text)).toThrow(failure("INVALID_ARGUMENT", "several phones.*iPad"));
    expect(find("latest").path).toBe(folder);
    expect(find(undefined, { snapshot: snapshots()[0].id }).path).toBe(folder);
    expect(() => find("latest@latest", { snapshot: "20200101-000000" })).toThrow(failure("INVALID_ARGUMENT"));
  });

  it("is optional in the messages commands, and a mistyped one never becomes a word", async () => {
    const { run, dir } = await pulled({ personal: true, name: "Mum's iPhone" });
    mkdirSync(join(dir, "Mum's iPhone"));
    writeFileSync(join(dir, "mum's iphone"), "notes");
    const [short, full, file, typo, lone, show] = await Promise.all([
      run("messages", "search", "the", "--json"),
      run("messages", "search", "Mum's iPhone", "the", "--json"),
      run("messages", "search", "mum's iphone", "the", "--json"),
      run("messages", "search", "Mum's iPhnoe", "the"),
      run("messages", "search", "Mum's iPhone"),
      run("messages", "show", "Mum"),
    ]);
    expect(JSON.parse(short.stdout)[0].text).toMatch(/the/i);
    expect(short.stderr).toMatch(/^Using the backup of Mum's iPhone from /);
    expect([full.stdout, file.stdout]).toEqual([short.stdout, short.stdout]);
    expect([typo.code, lone.code]).toEqual([40, 2]);
    expect(typo.stderr).toMatch(/one pair of quotes/);
    expect(show.stdout).toMatch(/^Mum \(\d+ messages\)/);
    const messages = await openMessages("mum", { dir });
    expect(await messages.search("the").finally(() => messages.close())).toEqual(JSON.parse(short.stdout));
  });

  it("must be whole where something is destroyed without a question", async () => {
    const { run, snapshots, pull } = await pulled();
    await pull();
    const { phone: other } = await simulate({ ...SMALL_PHONE, udid: UDID });
    const results = await Promise.all([
      run("restore", "--yes"),
      run("messages", "forget", "mum", "--yes"),
      run("messages", "forget", "birthday", "--yes"),
      run("prune", "mum", "--keep-last", "1"),
    ]);
    expect(results.map(({ code }) => code)).toEqual([7, 7, 40, 40]);
    expect([other.jobs, snapshots().length]).toEqual([[], 2]);
    expect((await run("restore", "--yes", "--udid", other.name)).code).toBe(0);
  });

  it("takes --snapshot in diff and pin too", async () => {
    const { run, phone, pull, snapshots } = await pulled();
    phone.change();
    await pull();
    const [newest, older] = snapshots();
    for (const args of [[], ["--snapshot", older.id], ["mum", "latest", "--snapshot", older.id]])
      expect(JSON.parse((await run("diff", ...args, "--json")).stdout)).toMatchObject({
        a: older.path,
        b: newest.path,
      });
    await run("pin", "--snapshot", older.id);
    expect(snapshots().map(({ pinned }) => pinned)).toEqual([false, true]);
  });
});

it("--udid takes a whole name, and finds that phone's settings by it", async () => {
  const { sim } = await simulate({ ...SMALL_PHONE, name: "Anna’s" }, { name: "Twin" }, { name: "Twin" });
  const { udid } = sim.phones[0];
  const config = join(scratch(), "config.toml");
  writeFileSync(config, `dir = "store"\n[phones."${udid}"]\nindex = false\n`);
  const [pull, beginning, twins] = await Promise.all([
    ibackup(["pull", "-u", "anna's", "--config", config, "--json"]),
    ibackup(["info", "-u", "Ann"]),
    ibackup(["info", "-u", "twin"]),
  ]);
  expect(jsonLines(pull.stdout).at(-1)).toMatchObject({ event: "result", udid });
  expect(pull.stdout).not.toContain("indexing");
  expect([beginning.code, twins.code]).toEqual([11, 12]);
});
