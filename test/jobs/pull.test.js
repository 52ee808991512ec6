import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { parsePlistFile } from "../../src/plist/parse.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { hashBackup } from "../support/simulator.js";

const SYNC = ["syncWillStart", "syncLockRequest", "syncDidStart", "syncDidFinish"].map(
  (name) => `com.apple.itunes-mobdev.${name}`,
);
const plistIn = (folder, name) => parsePlistFile(readFileSync(join(folder, name)));
const eventually = (read) => expect.poll(read, { timeout: 30_000 });

describe("a pull", () => {
  it("pairs, takes a full backup, then only what changed", async () => {
    const world = await phoneAndStore({ paired: false, trust: 1 });
    expect(await world.pull()).toMatchObject({ full: true, encrypted: false, path: world.folder });
    expect(world.said("state")).toEqual(
      expect.arrayContaining([
        "waiting-for-trust",
        "waiting-for-passcode",
        "preparing",
        "receiving",
        "finishing",
      ]),
    );
    world.phone.change({ add: 2, remove: 1 });
    const { full, receivedFiles } = await world.pull();
    expect([full, receivedFiles]).toEqual([false, world.phone.jobs[1].filesSent]);
    expect(receivedFiles).toBeLessThan(5);
    world.expectCurrent();
    await eventually(() => world.phone.notifications.posted).toEqual([...SYNC, ...SYNC]);
    await eventually(() => world.sim.openConnections).toBe(0);
    expect(world.sim.violations).toEqual([]);
  });

  it("reports progress that only rises", async () => {
    const world = await phoneAndStore({ bulk: { count: 400, size: 50_000 } });
    const { receivedBytes } = await world.pull();
    const progress = world.events.filter(({ event }) => event === "progress");
    for (const key of ["percent", "bytes"]) {
      const values = progress.map((event) => event[key]);
      expect(values).toEqual(values.toSorted((a, b) => a - b));
    }
    expect(progress.at(-1).bytes).toBeGreaterThan(receivedBytes * 0.99);
  });

  it("with `full` gets everything again from a phone that ignores the option, and so repairs damage", async () => {
    const world = await phoneAndStore();
    const { receivedFiles } = await world.pull();
    const [payload] = [...hashBackup(world.folder).keys()].filter((path) => path.includes("/"));
    writeFileSync(join(world.folder, payload), "decayed");
    expect(await world.pull({ full: true })).toMatchObject({ full: true, receivedFiles });
    expect(world.phone.jobs[1].request.Options).toEqual({ ForceFullBackup: true });
    world.expectCurrent();
  });

  it("leaves no plaintext in the backup when the phone starts to encrypt", async () => {
    const world = await phoneAndStore();
    await world.pull();
    expect(world.said("notice")).toEqual([expect.stringMatching(/leaves out saved passwords/)]);
    world.phone.change({ remove: 5 });
    world.phone.settings.password = "secret";
    expect(await world.pull()).toMatchObject({ full: true, encrypted: true });
    world.expectCurrent();
    expect(world.said("notice")).toHaveLength(1);
  });

  it("keeps a backup of an old format that the phone moves away and deletes", async () => {
    const world = await phoneAndStore();
    await world.pull();
    const status = { ...plistIn(world.folder, "Status.plist"), Version: "2.4" };
    writeFileSync(join(world.folder, "Status.plist"), buildBinaryPlist(status));
    rmSync(join(world.dir, ".ibackup"), { recursive: true });
    const old = hashBackup(world.folder);
    await world.pull();
    world.expectCurrent();
    expect(plistIn(world.folder, "Info.plist")["Target Identifier"]).toBe(world.phone.udid);
    expect(hashBackup(world.snapshots()[1].path)).toEqual(old);
  });

  it("does not carry over a reader's journal beside the manifest", async () => {
    const world = await phoneAndStore();
    await world.pull();
    for (const name of ["Manifest.db-wal", ".DS_Store"]) writeFileSync(join(world.folder, name), "litter");
    await world.pull();
    world.expectCurrent();
  });

  it("writes Info.plist without the values that a phone lacks", async () => {
    const values = {
      "": { MobileEquipmentIdentifier: undefined },
      "com.apple.mobile.iTunes": { MinITunesVersion: undefined },
    };
    const world = await phoneAndStore({ values, name: "A\u0007 & B" });
    await world.pull();
    const info = plistIn(world.folder, "Info.plist");
    expect(info).toMatchObject({ "iTunes Version": "10.0.1", "Device Name": "A\uFFFD & B" });
    expect(info).not.toHaveProperty("MEID");
  });

  it("goes on without notifications, icons or the list of apps", async () => {
    const world = await phoneAndStore();
    world.phone.failRequest({ request: "getIconPNGData", action: "drop" });
    world.phone.inject({ step: "create-folders", action: () => world.phone.notifications.crash() });
    await world.pull();
    expect(Object.keys(plistIn(world.folder, "Info.plist").Applications)).not.toEqual([]);
    world.phone.failRequest({ request: "Browse", error: "APIInternalError" });
    await world.pull();
    expect(world.said("warning")).toEqual([expect.stringMatching(/would not list its apps/)]);
  });

  it("waits for another program's sync lock, and says so if that lasts", async () => {
    const world = await phoneAndStore({ syncLockHeld: 2 });
    await world.pull();
    world.phone.settings.syncLockHeld = true;
    await expect(world.pull()).rejects.toEqual(failure("DEVICE_BUSY", /Another program is syncing/));
    expect(world.phone.jobs).toHaveLength(1);
  });

  it.each(["the caller", "the phone"])("stops cleanly when %s cancels", async (who) => {
    const world = await phoneAndStore();
    const stop = new AbortController();
    const cancel = () => new Promise(() => stop.abort());
    world.phone.inject({
      step: "upload-files",
      midFile: true,
      skip: 5,
      action: who === "the phone" ? "cancel" : cancel,
    });
    await expect(world.pull({ signal: stop.signal })).rejects.toEqual(failure("CANCELLED"));
    await eventually(() => world.phone.notifications.posted).toEqual(SYNC);
    await world.pull();
    world.expectCurrent();
  });

  it("updates the message index, whose failure does not fail the backup", async () => {
    const world = await phoneAndStore({ personal: true });
    await world.pull();
    expect(existsSync(world.layout.messageIndex)).toBe(false);
    await world.pull({ index: true });
    expect([existsSync(world.layout.messageIndex), world.said("warning")]).toEqual([true, []]);
    writeFileSync(world.layout.messageIndex, "not a database, but long enough to be taken for one");
    world.phone.change();
    await world.pull({ index: true });
    expect(world.said("warning")).toEqual([expect.stringMatching(/index was not updated/)]);
    world.expectCurrent();
  });
});
