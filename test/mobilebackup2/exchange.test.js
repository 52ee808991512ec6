import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { BACKUP_ERRORS, backupError } from "../../src/mobilebackup2/errors.js";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";
import { lacksExfat, mountExfat } from "../support/volumes.js";

const EMPTY = "___EmptyParameterString___";
const file = (path, text) => ({ path, data: Buffer.from(text) });

/** Lets `script` drive a pull over a finished backup, and gives what both sides made of it. */
async function scripted(script, dir) {
  const world = await phoneAndStore({ createsEveryFolder: true }, dir);
  await world.pull();
  const before = hashBackup(world.folder);
  const seen = world.phone.script((link) => script(link, world.phone.udid, world));
  const outcome = await world.pull().then(
    () => "published",
    (error) => error,
  );
  return { ...world, before, outcome, seen: await seen };
}

describe("the message loop", () => {
  it("answers a request for no files, and lists each missing file while it sends the others", async () => {
    const { seen, phone, sim } = await scripted(async (link, U) => [
      await link.download([]),
      await link.download([`${U}/absent`, `${U}/Status.plist`, `${U}/00`]),
    ]);
    const U = phone.udid;
    expect(seen[0].code).toBe(0);
    expect(seen[1].code).toBe(-13);
    expect(seen[1].value).toEqual({
      [`${U}/absent`]: { DLFileErrorCode: -6, DLFileErrorString: "No such file or directory" },
      [`${U}/00`]: { DLFileErrorCode: -9, DLFileErrorString: "Is a directory" },
    });
    expect([...seen[1].files.keys()]).toEqual([`${U}/Status.plist`]);
    expect(sim.violations).toEqual([]);
  });

  it("lists one level with types, sizes and dates, and a missing folder as empty", async () => {
    const { seen, snapshots } = await scripted(async (link, U) => [
      await link.ask(["DLContentsOfDirectory", U, {}, 0]),
      await link.ask(["DLContentsOfDirectory", `${U}/absent`, {}, 0]),
      await link.ask(["DLContentsOfDirectory", "", {}, 0]),
    ]);
    const { size, mtimeMs } = statSync(join(snapshots()[1].path, "Manifest.db"));
    expect(seen[0].value["Manifest.db"]).toMatchObject({ DLFileType: "DLFileTypeRegular", DLFileSize: size });
    expect(Math.abs(seen[0].value["Manifest.db"].DLFileModificationDate - mtimeMs)).toBeLessThan(2);
    expect(seen[0].value.ff.DLFileType).toBe("DLFileTypeDirectory");
    expect(seen[1]).toMatchObject({ code: 0, value: {} });
    expect(Object.keys(seen[2].value)).toHaveLength(1);
  });

  async function rearrange(link, U) {
    const statuses = [
      await link.upload([
        file(`/${U}/a/b/one`, "1"),
        file(`${U}/a/two`, "old"),
        file(`${U}/a/two`, "2"),
        file(`${U}/c/x`, ""),
      ]),
      await link.createDirectory(`${U}/a/b`),
      await link.copy(`${U}/a`, `${U}/copy`),
      await link.ask(["DLMessageMoveFiles", { [`${U}/a`]: `${U}/c` }, {}, 50]),
      await link.copy(`${U}/Status.plist`, `${U}/status-copy`),
      await link.ask(["DLMessageRemoveFiles", [`${U}/copy/b`, `${U}/absent/too`], {}, 60]),
      await link.move({ [`${U}/absent`]: `${U}/anywhere` }),
    ];
    return statuses.map(({ code }) => code);
  }

  async function expectRearranged(dir) {
    const { seen, outcome, folder, before } = await scripted(rearrange, dir);
    expect([seen, outcome]).toEqual([[0, 0, 0, 0, 0, 0, -6], "published"]);
    const added = [...hashBackup(folder).keys()].filter((path) => !before.has(path));
    expect(added.sort()).toEqual(["c/b/one", "c/two", "copy/two", "status-copy"]);
    expect(readFileSync(join(folder, "copy/two"), "utf8")).toBe("2");
  }

  it("copies whole trees, moves onto a folder, and removes recursively", () => expectRearranged());
  it.skipIf(lacksExfat())("does the same on exFAT", () => expectRearranged(mountExfat()));

  it("moves the published backup's files and folders without touching the snapshot", async () => {
    const { folder, before, snapshots, seen } = await scripted(async (link, U, world) => {
      const [one, two] = [...hashBackup(world.folder).keys()].filter((path) => path.includes("/"));
      await link.move({ [`${U}/${one}`]: `${U}/file`, [`${U}/${two.slice(0, 2)}`]: `${U}/folder` });
      return [one, two];
    });
    const after = hashBackup(folder);
    expect([after.get("file"), after.get(`folder${seen[1].slice(2)}`)]).toEqual(
      seen.map((path) => before.get(path)),
    );
    expect(after.size).toBe(before.size);
    expect(hashBackup(snapshots()[1].path)).toEqual(before);
  });

  it("refuses a purge and what it does not know, and keeps serving", async () => {
    const { seen, outcome } = await scripted(async (link) => [
      await link.purge(3 * 2 ** 30),
      await link.ask(["DLMessageNovel", EMPTY]),
      await link.freeSpace(),
    ]);
    expect(seen.map(({ code }) => code)).toEqual([-1, -1, 0]);
    expect(Number.isInteger(seen[2].value) && seen[2].value > 0).toBe(true);
    expect(outcome).toBe("published");
  });

  const OUTSIDE = (U) => ["../outside", `${U}/../../outside`, ".ibackup/format.json", "other-phone/x"];

  it("reads nothing outside the backup folder", async () => {
    const { seen } = await scripted((link, U) => link.download(OUTSIDE(U)));
    expect([seen.files.size, seen.errors.size]).toEqual([0, 4]);
  });

  it.each([
    ["an upload", (link, path) => link.upload([file(path, "x")])],
    ["a new folder", (link, path) => link.createDirectory(path)],
    ["a move", (link, path, U) => link.move({ [`${U}/Manifest.db`]: path })],
    ["a copy", (link, path, U) => link.copy(U, path)],
    ["a removal", (link, path) => link.remove([path])],
  ])("refuses %s outside the backup folder, and ends the job there", async (_, ask) => {
    const root = scratch();
    const { phone, pull, folder } = await phoneAndStore({}, join(root, "store"));
    await pull();
    const before = hashBackup(folder);
    for (const path of OUTSIDE(phone.udid)) {
      const status = phone.script((link) => ask(link, path, phone.udid));
      await expect(pull()).rejects.toEqual(failure("PROTOCOL_ERROR", /outside its backup folder/));
      const { code, value } = await status;
      expect(Object.values(value)[0]?.DLFileErrorCode ?? code).toBeOneOf([-1, -11]);
    }
    expect([readdirSync(root), readdirSync(join(root, "store")).length]).toEqual([["store"], 2]);
    expect(hashBackup(folder)).toEqual(before);
  });

  it.each([
    [
      "is not finished",
      (link, U) =>
        link.upload([{ path: `${U}/Status.plist`, data: buildBinaryPlist({ SnapshotState: "moving" }) }]),
    ],
    ["has no Status.plist", (link, U) => link.remove([`${U}/Status.plist`])],
    ["has an empty Manifest.db", (link, U) => link.upload([file(`${U}/Manifest.db`, "")])],
  ])("takes no success from a phone whose backup %s", async (_, script) => {
    const { outcome, folder, before } = await scripted(script);
    expect(outcome).toEqual(failure("BACKUP_DAMAGED", /reported success/));
    expect([hashBackup(folder), outcome.hint]).toEqual([before, expect.stringContaining("previous backup")]);
  });

  it("speaks of no previous backup when the first is not finished", async () => {
    const { phone, pull } = await phoneAndStore();
    phone.script(async () => {});
    await expect(pull()).rejects.toMatchObject({ code: "BACKUP_DAMAGED", hint: "Try again." });
  });
});

describe("a backup", () => {
  it.each([300, 400, 500])("works with DeviceLink version %i", async (deviceLinkVersion) => {
    const world = await phoneAndStore({ deviceLinkVersion });
    await world.pull();
    world.expectCurrent();
    expect(world.sim.violations).toEqual([]);
  });

  it.each(["io-error", "io-error-at-end", "send-twice"])("is whole after the phone's %s", async (action) => {
    const world = await phoneAndStore();
    world.phone.inject({ step: "upload-files", midFile: true, skip: 3, action });
    await world.pull();
    world.expectCurrent();
    expect(world.said("warning")).toHaveLength(action === "send-twice" ? 0 : 1);
  });

  it("carries files larger than its buffers, in both directions", async () => {
    const world = await phoneAndStore({
      bulk: [
        { count: 2, size: 20_000_001 },
        { count: 1500, size: [0, 3] },
      ],
    });
    await world.pull();
    world.phone.change();
    await world.pull();
    world.expectCurrent();
    expect(world.sim.violations).toEqual([]);
  });

  it("sits through silence, and ends on a link that stays silent", async () => {
    const world = await phoneAndStore();
    world.phone.inject({ step: "free-space", action: { silenceMs: 300 } });
    await world.pull();
    world.phone.inject({ step: "read-status", action: "stall" });
    await expect(world.pull({ timeoutMs: 300 })).rejects.toEqual(failure("TIMEOUT"));
  });

  it.each([
    ["malformed", "PROTOCOL_ERROR"],
    ["oversized", "PROTOCOL_ERROR"],
    ["disconnect", "CONNECTION_LOST"],
  ])("ends with an error on the phone's %s message", async (action, code) => {
    const world = await phoneAndStore();
    world.phone.inject({ step: "upload-manifest", action });
    await expect(world.pull()).rejects.toEqual(failure(code));
    expect(existsSync(world.folder)).toBe(false);
  });

  it("explains each of the phone's error codes, with the phone's own words", () => {
    for (const number of [...Object.keys(BACKUP_ERRORS).map(Number), 999]) {
      expect(backupError("Restore", number, "Its words", {})).toMatchObject({
        message: expect.stringContaining(`Its words (MBErrorDomain/${number})`),
        hint: expect.stringMatching(/.{15,}\.$/),
        details: { backupErrorCode: number },
      });
    }
    expect(backupError("Backup", 207, "", {}).hint).toMatch(/encryption on/);
  });
});
