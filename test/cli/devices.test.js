import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { ibackup, jsonLines, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { simulate } from "../support/simulator.js";

const json = async (...args) => JSON.parse((await ibackup([...args, "--json"])).stdout);
const BARE = { personal: false };

async function interrupt(running) {
  running.child.kill("SIGINT");
  const { code, stdout } = await running.finished;
  expect(code).toBe(0);
  return stdout;
}

describe("the device commands", () => {
  it("info --simple names a phone that is locked and not paired, without asking for trust", async () => {
    const { phone } = await simulate({ ...BARE, paired: false, locked: true });
    expect((await ibackup(["info", "--simple"])).stdout).toMatch(
      /Name: +Simulated iPhone\nModel: +iPhone15,4\niOS: +18\.5/,
    );
    expect(phone.requests.map(({ name }) => name)).not.toContain("Pair");
  });

  it("info gives every value, a domain or one key", async () => {
    await simulate({
      ...BARE,
      values: { test: { Big: 2n ** 64n - 1n, Data: Buffer.from("hi"), List: [1, { a: true }] } },
    });
    expect((await ibackup(["info"])).stdout).toMatch(/^SerialNumber: \w+$/m);
    expect((await ibackup(["info", "--key", "ProductVersion"])).stdout).toBe("18.5\n");
    expect(await json("info", "--domain", "test")).toEqual({
      Big: "18446744073709551615",
      Data: "aGk=",
      List: [1, { a: true }],
    });
    expect((await ibackup(["info", "--key", "Nonsense"])).code).toBe(40);
  });

  it("list-devices --watch prints attach and detach", async () => {
    const { phone } = await simulate(BARE);
    const watch = startIbackup(["list-devices", "--watch", "--json"]);
    await watch.waitFor(/attached/);
    phone.unplug("usb");
    await watch.waitFor(/detached/);
    expect(jsonLines(await interrupt(watch))).toMatchObject(
      ["attached", "detached"].map((event) => ({ event, udid: phone.udid })),
    );
  });

  it("syslog filters by process and text, across any split, and disarms control characters", async () => {
    const { phone } = await simulate(BARE);
    const log = startIbackup(["syslog", "--process", "backupagent2", "--match", "DISK"]);
    await expect.poll(() => phone.syslog.readers, { timeout: 30_000 }).toBe(1);
    phone.syslog.emit("disk of another process", "SpringBoard");
    phone.syslog.emit("nothing of interest", "BackupAgent2");
    const entry = Buffer.from(
      "Mar  1 18:05:00 iPhone BackupAgent2(Foundation)[58] <Error>: disk é\u001b[0m\nfull\n\0",
    );
    for (const byte of entry) phone.syslog.emitRaw(Buffer.of(byte));
    await log.waitFor(/full/);
    expect(await interrupt(log)).toBe(
      "Mar  1 18:05:00 iPhone BackupAgent2(Foundation)[58] <Error>: disk é\\u001b[0m\nfull\n",
    );
  });

  it("device shows the battery, restarts and shuts down", async () => {
    const { phone } = await simulate(BARE);
    phone.values.set("com.apple.mobile.battery", "BatteryCurrentCapacity", 42);
    expect(await json("device", "battery")).toMatchObject({ percent: 42 });
    for (const [i, action] of ["restart", "shutdown"].entries()) {
      expect((await ibackup(["device", action])).code).toBe(0);
      await expect.poll(() => phone.powerEvents.length).toBe(i + 1);
    }
    expect(phone.powerEvents.join().toLowerCase()).toBe("restart,shutdown");
  });

  it("media puts, lists and gets a tree", async () => {
    const { phone, sim } = await simulate({ ...BARE, afcReadLimit: 300_000 });
    const [local, back] = [join(scratch(), "trip"), scratch()];
    const video = Buffer.from(Array.from({ length: 2_500_000 }, (_, i) => i % 251));
    mkdirSync(join(local, "day 1/empty"), { recursive: true });
    writeFileSync(join(local, "day 1/vidéo.mov"), video);
    writeFileSync(join(local, "nothing"), "");
    expect(await json("media", "put", local, "/Trips/")).toEqual({
      files: 2,
      bytes: video.length,
      skipped: [],
    });
    expect(phone.media.read("/Trips/trip/day 1/vidéo.mov").equals(video)).toBe(true);
    expect(
      (await json("media", "ls", "Trips/trip", "-r")).map(({ path, type }) => `${type} ${path}`),
    ).toEqual([
      "directory /Trips/trip/day 1",
      "directory /Trips/trip/day 1/empty",
      "file /Trips/trip/day 1/vidéo.mov",
      "file /Trips/trip/nothing",
    ]);
    expect(await json("media", "get", "/Trips/trip", back)).toMatchObject({ files: 2 });
    expect(readFileSync(join(back, "trip/day 1/vidéo.mov")).equals(video)).toBe(true);
    expect(existsSync(join(back, "trip/day 1/empty"))).toBe(true);
    expect(sim.violations).toEqual([]);
  });

  it("media replaces nothing unasked, and keeps names that collide on some disks", async () => {
    const { phone } = await simulate(BARE);
    for (const name of ["a.txt", "A.txt", "b:c"]) phone.media.write(`/Notes/${name}`, Buffer.from(name));
    const folder = scratch();
    await ibackup(["media", "get", "/Notes", folder]);
    expect(readdirSync(join(folder, "Notes")).sort()).toEqual(["A.txt", "a (2).txt", "b_c"]);
    writeFileSync(join(folder, "Notes/A.txt"), "my own edit");
    expect((await ibackup(["media", "get", "/Notes", folder])).code).toBe(3);
    expect((await ibackup(["media", "put", join(folder, "Notes/A.txt"), "/Notes"])).code).toBe(37);
    expect((await ibackup(["media", "put", join(folder, "Notes/A.txt"), "/Notes", "--force"])).code).toBe(0);
    expect(String(phone.media.read("/Notes/A.txt"))).toBe("my own edit");
    expect((await ibackup(["media", "get", "/Absent", folder])).code).toBe(40);
  });
});

describe("ibackup doctor", () => {
  const problems = async (dir) =>
    (await json("doctor", "--dir", dir)).filter(({ status }) => status === "problem");

  it("finds nothing wrong with a paired phone, and creates nothing", async () => {
    await simulate(BARE);
    const parent = scratch();
    expect(await ibackup(["doctor", "--dir", join(parent, "store")])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/trusts this computer/),
    });
    expect(readdirSync(parent)).toEqual([]);
  });

  it("says how to mend usbmuxd, the pairing and the folder", async () => {
    const file = join(scratch(), "file");
    writeFileSync(file, "");
    expect(await problems(file)).toMatchObject([
      { check: "usbmuxd", hint: expect.stringMatching(/USBMUXD_SOCKET_ADDRESS/) },
      { check: "store", message: expect.stringContaining(file) },
    ]);
    const { phone } = await simulate(BARE);
    phone.pairings.forget("session");
    expect(await problems(scratch())).toMatchObject([
      { check: "pairing", hint: expect.stringMatching(/ibackup pair/) },
    ]);
    expect((await ibackup(["doctor", "--dir", scratch()])).code).toBe(5);
  });
});
