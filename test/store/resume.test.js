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
import { ibackup } from "../support/run.js";
import { hashBackup } from "../support/simulator.js";

const CHANGED = 22;
const midUpload = (skip, more) => ({ step: "upload-files", midFile: true, skip, action: "drop", ...more });

async function cut({ phone, pull }, fault, options) {
  phone.inject({ action: "drop", ...fault });
  const error = await pull(options).catch((thrown) => thrown);
  expect(error).toEqual(failure("CONNECTION_LOST"));
  return error;
}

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
    expect(await world.pull()).toMatchObject({ reusedFiles: 9 + 2 });
    world.expectCurrent();
  });

  describe.each([undefined, "secret"])("with the password %s", (password) => {
    it("receives the changed files that the phone read and never delivered", async () => {
      const world = await phoneAndStore({ password, bulk: { count: 20, size: 500 } });
      await world.pull();
      world.phone.change({ modify: 1 });
      await cut(world, midUpload(5, { undelivered: 128 }));
      expect(await world.pull()).toMatchObject({ reusedFiles: 5, receivedFiles: 15 });
      world.expectCurrent();
    });

    it("reuses all that arrived in four interrupted pulls, in one request", async () => {
      const world = await interrupted(midUpload(4), { password });
      await cut(world, midUpload(3, { undelivered: 5 }));
      await cut(world, { step: "list-staged", skip: 3 });
      await cut(world, midUpload(2));
      const requests = world.phone.jobs.length;
      expect(await world.pull()).toMatchObject({ reusedFiles: 9, receivedFiles: CHANGED - 9 });
      expect(world.phone.jobs).toHaveLength(requests + 1);
      world.expectCurrent();
    });

    it("receives a staged file again that the phone read anew in a stalled pull", async () => {
      const world = await interrupted(midUpload(10), { password });
      for (let i = 0; i < 3; i++) world.phone.setFile("HomeDomain", `Library/new-${i}`, 3000 + i);
      await cut(world, { step: "upload-files", undelivered: 128 });
      expect(await world.pull()).toMatchObject({ reusedFiles: 7, receivedFiles: CHANGED - 7 });
      world.expectCurrent();
    });

    it.each(["status-moving", "move-manifest", "remove-staging", "check"])(
      "finishes a full backup that was cut at %s without receiving it again",
      async (step) => {
        const world = await phoneAndStore({ password });
        world.phone.inject(midUpload(3, { action: () => world.phone.change({ remove: 2 }) }));
        await cut(world, { step });
        expect(readdirSync(world.dir)).toEqual([".ibackup"]);
        expect(await world.pull({ full: true })).toMatchObject({ receivedFiles: 0, full: true });
        world.expectCurrent();
      },
    );

    it("does not publish a backup that lacks a changed file, whatever the phone believes", async () => {
      const world = await phoneAndStore({ password, bulk: { count: 20, size: 500 } });
      await world.pull();
      world.phone.change({ modify: 1 });
      await cut(world, midUpload(5, { undelivered: 1 }));
      const ids = world.phone.expectedFiles().map(({ id }) => id);
      for (const working of world.phone.agent.working.values()) working.recall([], ids);
      expect(await world.pull({ password })).toMatchObject({ reusedFiles: 0, receivedFiles: 20 });
      expect(world.said("notice").join()).toMatch(/does not match its manifest/);
      world.expectCurrent();
    });
  });

  it("starts over, in one request, when a file that the phone has been shown is damaged", async () => {
    const world = await interrupted();
    await cut(world, midUpload(1));
    truncateSync(world.payloads()[0], 1);
    expect(await world.pull()).toMatchObject({ reusedFiles: 0, receivedFiles: CHANGED });
    expect(world.phone.jobs.map(({ outcome }) => outcome)).not.toContain("failed");
    world.expectCurrent();
  });

  it("leaves no file of a plain pull in the encrypted backup that follows", async () => {
    const world = await interrupted({ step: "remove-staging" });
    world.phone.removeFile("HomeDomain", "Library/new-0");
    // Turned on after the host has asked, so that only the phone's full run can tell.
    world.phone.once("passcode-prompt", () => {
      world.phone.settings.password = "secret";
    });
    expect(await world.pull()).toMatchObject({ encrypted: true, reusedFiles: 0 });
    world.expectCurrent();
  });

  it("gives up staging on which the phone keeps failing", async () => {
    const world = await interrupted();
    world.phone.inject({ step: "read-manifest", action: { error: 104 }, times: 2 });
    for (let i = 0; i < 2; i++) await expect(world.pull()).rejects.toEqual(failure("DEVICE_ERROR"));
    world.events.length = 0;
    await world.pull();
    expect(world.said("notice").join()).not.toMatch(/Going on/);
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
    const reject = () => world.phone.inject({ step: "create-folders", action: { error: 205 } });
    reject();
    await expect(world.pull()).rejects.toEqual(failure("BACKUP_DAMAGED"));
    reject();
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
    expect(world.said("notice").join()).toMatch(/rejected the interrupted backup.*passcode once more/);
    world.expectCurrent();
  });

  it("keeps nothing for the next pull once it has found the resumed backup wrong", async () => {
    const world = await phoneAndStore({ password: "secret", bulk: { count: 20, size: 500 } });
    await world.pull();
    world.phone.change({ modify: 1 });
    await cut(world, midUpload(5, { undelivered: 1 }));
    const ids = world.phone.expectedFiles().map(({ id }) => id);
    for (const working of world.phone.agent.working.values()) working.recall([], ids);
    const stop = new AbortController();
    const onEvent = ({ message }) => message?.includes("once more") && stop.abort();
    await expect(world.pull({ password: "secret", signal: stop.signal, onEvent })).rejects.toEqual(
      failure("CANCELLED"),
    );
    await world.pull();
    world.expectCurrent();
  });

  it("frees the files of a run that the phone has ended for lack of room, and so forgotten", async () => {
    const world = await interrupted();
    await expect(world.pull({ freeBytes: 1 })).rejects.toEqual(failure("DISK_FULL"));
    expect(readdirSync(world.layout.staging)).toEqual([]);
  });

  it("can be cancelled while it waits for a phone that rejected the interrupted backup", async () => {
    const world = await interrupted();
    world.phone.inject({ step: "read-manifest", action: { error: 205 } });
    const stop = new AbortController();
    const onEvent = ({ message }) => message?.includes("once more") && stop.abort();
    await expect(world.pull({ cleanUpMs: 3_600_000, signal: stop.signal, onEvent })).rejects.toEqual(
      failure("CANCELLED"),
    );
    expect(world.phone.jobs).toHaveLength(3);
  });
});

describe("an interrupted first backup", () => {
  it("says what can be done, and starts over unless asked", async () => {
    const world = await phoneAndStore();
    expect((await cut(world, midUpload(10))).hint).toMatch(/is kept: `ibackup pull --resume-first`.*untried/);
    expect(await world.pull()).toMatchObject({ reusedFiles: 0, full: true });
    world.expectCurrent();
  });

  it("goes on under --resume-first, any number of times, without the files that are gone", async () => {
    const world = await phoneAndStore({ bulk: { count: 30, size: 500 } });
    const total = world.phone.expectedFiles().length;
    await cut(world, midUpload(total - 12, { undelivered: 4 }));
    await cut(world, midUpload(3, { undelivered: 4 }), { resumeFirst: true });
    world.phone.removeFile("AppDomain-com.example.bulk", "Documents/0/file-0.bin");
    const { code, stdout } = await ibackup(["pull", "--dir", world.dir, "--resume-first", "--json"]);
    expect([code, world.phone.jobs.at(-1).filesSent <= 9]).toEqual([0, true]);
    expect(stdout).toMatch(/not been tried on a real phone/);
    world.expectCurrent();
  });

  it.each([
    ["secret", "secret"],
    ["secret", undefined],
    [undefined, "secret"],
  ])("starts over if its password was %s and is now %s", async (password, later) => {
    const world = await phoneAndStore({ password });
    expect((await cut(world, midUpload(10))).hint).toMatch(password ? /starts over\.$/ : /is kept/);
    world.phone.settings.password = later;
    expect(await world.pull({ resumeFirst: true })).toMatchObject({ reusedFiles: 0 });
    world.expectCurrent();
  });
});
