import {
  appendFileSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { failure, phoneAndStore } from "../support/pulling.js";
import { hashBackup } from "../support/simulator.js";

const CHANGED = 22;

/** A first backup, then a second one that is cut by `fault`. */
async function interrupted(fault = { step: "upload-files", midFile: true, skip: 10 }, options = {}) {
  const world = await phoneAndStore(options);
  await world.pull();
  const first = world.phone.expectedBackup();
  for (let i = 0; i < CHANGED; i++) world.phone.setFile("HomeDomain", `Library/new-${i}`, 3000 + i);
  world.phone.inject({ action: "drop", ...fault });
  await expect(world.pull()).rejects.toEqual(failure("CONNECTION_LOST"));
  expect(hashBackup(world.folder)).toEqual(first);
  const files = join(world.layout.staging, "files/0");
  const payloads = () =>
    readFileSync(join(world.layout.staging, "journal"), "utf8")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line))
      .filter(([, kind, path]) => kind === "file" && /[0-9a-f]{40}$/.test(path))
      .map(([, , , slot]) => join(files, String(slot)));
  return { ...world, payloads };
}

describe("the pull after an interrupted one", () => {
  it("reuses the complete files, and says how much", async () => {
    const world = await interrupted();
    const bytes = world.payloads().reduce((sum, path) => sum + statSync(path).size, 0);
    expect(await world.pull()).toMatchObject({
      reusedFiles: 10,
      reusedBytes: bytes,
      receivedFiles: CHANGED - 10,
      full: false,
    });
    expect(world.phone.jobs.at(-1).filesReused).toBe(10);
    world.expectCurrent();
    expect(existsSync(world.layout.staging)).toBe(false);
  });

  it.each([
    ["empty", (path) => truncateSync(path)],
    ["full of zeros", (path) => writeFileSync(path, Buffer.alloc(statSync(path).size))],
  ])("does not offer a file that a power cut left %s", async (_, damage) => {
    const world = await interrupted();
    for (const path of world.payloads().slice(-3)) damage(path);
    expect(await world.pull()).toMatchObject({ reusedFiles: 7, receivedFiles: CHANGED - 7 });
    world.expectCurrent();
  });

  it("goes by the part of the journal that survived a power cut", async () => {
    const world = await interrupted();
    const journal = join(world.layout.staging, "journal");
    truncateSync(journal, statSync(journal).size - 30);
    appendFileSync(journal, Buffer.alloc(4096));
    world.phone.inject({ step: "upload-files", midFile: true, skip: 2, action: "drop" });
    await expect(world.pull()).rejects.toEqual(failure("CONNECTION_LOST"));
    expect(await world.pull()).toMatchObject({ reusedFiles: 2 });
    world.expectCurrent();
  });

  it("does not offer a file again that may have changed between two interruptions", async () => {
    const world = await interrupted();
    for (let i = 0; i < CHANGED; i++) world.phone.setFile("HomeDomain", `Library/new-${i}`, 4000 + i);
    world.phone.inject({ step: "upload-files", midFile: true, skip: 1, action: "drop" });
    await expect(world.pull()).rejects.toEqual(failure("CONNECTION_LOST"));
    expect(await world.pull()).toMatchObject({ reusedFiles: 1 });
    world.expectCurrent();
  });

  it("gives up staging on which the phone keeps failing", async () => {
    const world = await interrupted();
    world.phone.inject({ step: "list-staged", action: { error: 104 }, times: 10 });
    for (let i = 0; i < 2; i++) await expect(world.pull()).rejects.toEqual(failure("DEVICE_ERROR"));
    await world.pull();
    world.expectCurrent();
  });

  it("passes over a staged file that cannot be read", async () => {
    const world = await interrupted();
    const [path] = world.payloads();
    rmSync(path);
    symlinkSync(path, path);
    expect(await world.pull()).toMatchObject({ reusedFiles: 9 });
    world.expectCurrent();
  });

  it("takes a full backup when the phone rejects the published one for the second time", async () => {
    const world = await phoneAndStore();
    await world.pull();
    truncateSync(join(world.folder, "Manifest.db"), 100);
    await expect(world.pull()).rejects.toEqual(failure("BACKUP_DAMAGED"));
    expect(await world.pull()).toMatchObject({ full: true });
    world.expectCurrent();
  });

  it("starts over when a file is damaged that the phone would not send again", async () => {
    const world = await interrupted({ step: "move-files" });
    truncateSync(world.payloads()[0], 1);
    expect(await world.pull()).toMatchObject({ reusedFiles: 0, receivedFiles: CHANGED });
    world.expectCurrent();
  });

  it("does not offer a file that the phone had ended with a read error", async () => {
    const world = await phoneAndStore({ bulk: { count: 10, size: 5000 } });
    await world.pull();
    world.phone.change({ modify: 1 });
    world.phone.inject({ step: "upload-files", midFile: true, action: "io-error" });
    world.phone.inject({ step: "upload-files", midFile: true, skip: 4, action: "drop" });
    await expect(world.pull()).rejects.toEqual(failure("CONNECTION_LOST"));
    await world.pull();
    world.expectCurrent();
  });

  it("works with a phone that has forgotten the interrupted run", async () => {
    const world = await interrupted(undefined, { keepsWorkingManifest: false });
    expect(await world.pull()).toMatchObject({ reusedFiles: 0, receivedFiles: CHANGED });
    world.expectCurrent();
  });

  it("drops staging that the phone rejects, and starts again from the published backup", async () => {
    const world = await interrupted();
    world.phone.inject({ step: "read-manifest", action: { error: 205 } });
    expect(await world.pull()).toMatchObject({ reusedFiles: 0, receivedFiles: CHANGED, full: false });
    expect(world.said("notice").join()).toMatch(/rejected the interrupted backup/);
    world.expectCurrent();
  });

  it("finishes a first backup that was cut after its upload without receiving it again", async () => {
    const world = await phoneAndStore();
    world.phone.inject({ step: "check", action: "drop" });
    await expect(world.pull()).rejects.toEqual(failure("CONNECTION_LOST"));
    expect(readdirSync(world.dir)).toEqual([".ibackup"]);
    expect(await world.pull()).toMatchObject({ receivedFiles: 0 });
    world.expectCurrent();
  });

  it("takes a first backup that was cut in its upload from the start", async () => {
    const world = await phoneAndStore();
    world.phone.inject({ step: "upload-files", midFile: true, skip: 10, action: "unplug" });
    await expect(world.pull()).rejects.toEqual(failure("CONNECTION_LOST"));
    world.phone.plug("usb");
    expect(await world.pull()).toMatchObject({ reusedFiles: 0, full: true });
    world.expectCurrent();
  });
});
