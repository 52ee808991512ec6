import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { parsePlist } from "../../src/plist/parse.js";
import { simulate } from "../support/simulator.js";
import { BackupHost } from "./backup-host.js";

const BULK = { count: 300, size: [1, 200] };
const SMS = "3d/3d0d7e5fb2ce288813306e4d4636395e047a3d28";

async function backedUp(options = {}) {
  const { sim, phone } = await simulate(options);
  const host = new BackupHost(sim);
  expect(await host.backup()).toBe(0);
  return { sim, phone, host };
}

async function expectWholeBackup(host, job) {
  expect(await host.backup()).toBe(0);
  expect(host.hashes()).toEqual(host.phone.expectedBackup());
  expect(host.phone.jobs.at(-1)).toMatchObject(job);
  expect(host.sim.violations).toEqual([]);
}

test("a backup takes its steps in a phone's order", async () => {
  const { phone, host } = await backedUp();
  phone.change();
  await expectWholeBackup(host, { full: false });
  expect(phone.jobs[1].steps.map(({ name }) => name).join(" ")).toBe(
    "read-status read-manifest list-existing free-space create-folders status-uploading upload-files " +
      "upload-manifest status-moving move-files move-manifest status-removing remove-files remove-staging " +
      "status-finished check response",
  );
  const count = (name) => host.messages.filter((message) => message[0] === name).length;
  expect([count("DLMessageCreateDirectory"), count("DLContentsOfDirectory")]).toEqual([514, 514]);
  expect(host.read("Status.plist")).toHaveLength(189);
});

test("phones with the same seed make the same bytes, whatever was backed up in between", async () => {
  const options = { password: "secret", bulk: BULK };
  const { phone, host } = await backedUp(options);
  const twin = (await simulate(options)).phone;
  for (const each of [phone, twin]) each.change();
  await host.backup();
  expect(host.hashes()).toEqual(twin.expectedBackup());
});

test.each([undefined, "secret"])(
  "a manifest from an earlier life is parsed (password %s)",
  async (password) => {
    const { host } = await backedUp({ password });
    const { sim, phone } = await simulate({ password });
    phone.change({ add: 2 });
    await expectWholeBackup(Object.assign(new BackupHost(sim), { disk: host.disk }), {
      full: false,
      filesSent: 2,
    });
  },
);

test("files that change during the upload are sent in a second round", async () => {
  const { sim, phone } = await simulate();
  phone.inject({ step: "upload-files", midFile: true, action: () => phone.change() });
  await expectWholeBackup(new BackupHost(sim), { full: true });
  expect(phone.jobs[0].steps.filter(({ name }) => name === "upload-files")).toHaveLength(2);
});

describe("after an interruption", () => {
  async function interrupted(options, fault) {
    const { phone, host } = await backedUp({ bulk: BULK, ...options });
    phone.change({ modify: 1, remove: 5 });
    phone.inject({ action: "drop", ...fault });
    expect(await host.backup()).toBe("CONNECTION_LOST");
    return { phone, host };
  }
  const SECOND_BATCH = { step: "upload-files", midFile: false, skip: 1 };

  test("staged files are reused", async () => {
    const { host } = await interrupted({}, SECOND_BATCH);
    await expectWholeBackup(host, { full: false, filesReused: 128, filesSent: 295 - 128 });
  });

  test("staged files that have changed since are not", async () => {
    const { phone, host } = await interrupted({}, SECOND_BATCH);
    phone.change({ modify: 1 });
    await expectWholeBackup(host, { filesReused: 0, filesSent: 295 });
  });

  test("nothing is reused without the working manifest", async () => {
    const { host } = await interrupted({ keepsWorkingManifest: false }, SECOND_BATCH);
    await expectWholeBackup(host, { full: false, filesReused: 0, filesSent: 295 });
  });

  test("a half-written file under its final name is trusted, and spoils the backup", async () => {
    const { host } = await interrupted({}, { step: "upload-files", midFile: true, skip: 9, undelivered: 1 });
    expect(await host.backup()).toBe(0);
    expect(spoiled(host)).toBe(1);
  });

  const spoiled = (host) => {
    const hashes = host.hashes();
    return [...host.phone.expectedBackup()].filter(([path, sha]) => hashes.get(path) !== sha).length;
  };

  test("a changed file that was read and never delivered is found by its old copy, and stays stale", async () => {
    const { host } = await interrupted({}, { ...SECOND_BATCH, undelivered: 7 });
    expect([await host.backup(), await host.backup(), spoiled(host)]).toEqual([0, 0, 7]);
  });

  test.each([
    ["fails the moves", {}, 205],
    ["is forgotten under a new UUID", { UUID: "ANOTHER" }, 0],
  ])("a staged file that was listed once and is then withdrawn %s", async (_, changes, code) => {
    const { phone, host } = await interrupted({}, SECOND_BATCH);
    phone.inject({ step: "upload-files", action: "drop" });
    await host.backup();
    host.DLMessageRemoveItems([`${phone.udid}/Snapshot`]);
    host.write("Status.plist", buildBinaryPlist({ ...parsePlist(host.read("Status.plist")), ...changes }));
    expect(await host.backup()).toBe(code);
  });

  test.each([
    [undefined, 128],
    ["secret", 0],
  ])(
    "a first backup (password %s) reuses %i files that are shown in place",
    async (password, filesReused) => {
      const { sim, phone } = await simulate({ bulk: BULK, password });
      const host = new BackupHost(sim);
      phone.inject({ action: "drop", ...SECOND_BATCH });
      await host.backup();
      for (const { path } of host.uploads.slice(1))
        host.DLMessageMoveItems({ [path]: path.replace("/Snapshot", "") });
      await expectWholeBackup(host, { full: true, filesReused });
    },
  );

  test.each([
    { step: "move-files", skip: 1 },
    { step: "move-manifest", skip: 1 },
    { step: "remove-files" },
    { step: "status-finished", midFile: false },
  ])("at $step the old run is finished first, and unknown names removed", async (fault) => {
    const { host } = await interrupted({}, fault);
    host.write("stray", Buffer.of(1));
    await expectWholeBackup(host, { full: false, filesSent: 0 });
  });

  test.each([SECOND_BATCH, { step: "move-files", skip: 1 }])(
    "a first backup starts again ($step)",
    async (fault) => {
      const { sim, phone } = await simulate({ bulk: BULK });
      const host = new BackupHost(sim);
      phone.inject({ action: "drop", ...fault });
      await host.backup();
      await expectWholeBackup(host, { full: true, filesSent: phone.expectedFiles().length });
    },
  );
});

describe("what the phone finds", () => {
  test.each([
    ["Status.plist", Buffer.alloc(0)],
    ["Manifest.plist", undefined],
    ["Manifest.db", Buffer.from("not a database, and long enough for a header")],
  ])("a bad %s gives 205", async (file, data) => {
    const { host } = await backedUp();
    host.write(file, data);
    expect(await host.backup()).toBe(205);
  });

  test("a missing payload or another password silently makes the run full", async () => {
    const { phone, host } = await backedUp();
    host.write(SMS, undefined);
    await expectWholeBackup(host, { full: true });
    for (phone.settings.password of ["one", "two"]) await expectWholeBackup(host, { full: true });
  });

  test("a file that the manifest does not know is ignored", async () => {
    const { phone, host } = await backedUp();
    host.write(`3d/3d${"0".repeat(38)}`, Buffer.of(1));
    expect(await host.backup()).toBe(0);
    expect(phone.jobs[1]).toMatchObject({ full: false, filesSent: 0 });
  });

  test("a backup in an old format is moved aside and removed at the end", async () => {
    const { host } = await backedUp();
    host.write(
      "Status.plist",
      buildBinaryPlist({ ...parsePlist(host.read("Status.plist")), Version: "2.4" }),
    );
    host.write("Manifest.mbdb", Buffer.from("mbdb"));
    await expectWholeBackup(host, { full: true });
  });

  test("a file that the host lost fails the final check", async () => {
    const { sim, phone } = await simulate();
    const host = new BackupHost(sim);
    phone.inject({ step: "check", action: () => host.write(SMS, undefined) });
    expect(await host.backup()).toBe(205);
  });

  test("too little space brings a purge request and then 105", async () => {
    const { sim, phone } = await simulate({ extraSpaceNeeded: 2 ** 40 });
    const host = new BackupHost(sim);
    expect(await host.backup()).toBe(105);
    const [name, bytes] = host.messages.at(-1);
    expect(name).toBe("DLMessagePurgeDiskSpace");
    expect(bytes - 2 ** 31 - 2 ** 27).toBeGreaterThan(
      phone.expectedFiles().reduce((sum, { size }) => sum + size, 0),
    );
  });
});

test("the passcode prompt waits for the owner", async () => {
  const { sim, phone } = await simulate({ passcode: "wait" });
  for (const [entered, code] of [
    [false, 208],
    [true, 0],
  ]) {
    const result = new BackupHost(sim).backup();
    await once(phone, "passcode-prompt");
    phone.enterPasscode(entered);
    expect(await result).toBe(code);
  }
});

test("a locked phone needs the escrow bag", async () => {
  const { sim } = await simulate({ locked: true, escrowBag: false });
  expect(await new BackupHost(sim).backup()).toBe(103);
});

test("a new password rewraps the keybag, and the backup stays incremental", async () => {
  const { host } = await backedUp({ password: "old" });
  expect(await host.request("ChangePassword", { OldPassword: "old", NewPassword: "new" })).toBe(0);
  await expectWholeBackup(host, { full: false, filesSent: 0 });
});

test("iCloud backup needs an account", async () => {
  const { sim, phone } = await simulate();
  expect(await new BackupHost(sim).request("EnableCloudBackup", { CloudBackupState: true })).toBe(0);
  expect(phone.settings.cloudBackup).toBe(true);
  phone.settings.iCloudAccount = false;
  expect(await new BackupHost(sim).request("EnableCloudBackup", { CloudBackupState: true })).toBe(1);
});
