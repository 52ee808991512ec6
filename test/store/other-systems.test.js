// What Windows and macOS do to a store, imitated by injecting their errors.
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { payloadIn } from "../support/damage.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";
import { lacksExfat, mountExfat } from "../support/volumes.js";

const NODE_OPTIONS = `--require ${JSON.stringify(resolve(import.meta.dirname, "../support/refuse.cjs"))}`;
const refusing = (refusal, ...args) =>
  ibackup(args, { env: { NODE_OPTIONS, REFUSE: JSON.stringify(refusal) } });

async function secondPull(refusal) {
  const world = await phoneAndStore();
  await world.pull();
  const first = world.phone.expectedBackup();
  world.phone.change();
  return { ...world, first, result: await refusing(refusal, "pull", "--dir", world.dir, "--no-index") };
}

describe("a folder that another program has open", () => {
  it("is renamed once that lets go", async () => {
    const world = await secondPull({ call: "renameSync", path: "staging/next$", code: "EPERM", times: 5 });
    expect(world.result.code).toBe(0);
    world.expectCurrent();
  });

  it.each(["staging/next$", "^(?!.*ibackup/).*-[0-9A-F]{16}$"])(
    "is named if it never does (%s), with the last backup in its place and the new one kept",
    async (path) => {
      const world = await secondPull({ call: "renameSync", path, code: "EBUSY" });
      expect(world.result).toMatchObject({
        code: 36,
        stderr: expect.stringContaining("another program has something in it open"),
      });
      expect([hashBackup(world.folder), world.snapshots()]).toMatchObject([world.first, [{ damage: null }]]);
      expect(await world.pull()).toMatchObject({ receivedFiles: 0, damage: [] });
      expect(world.snapshots()).toHaveLength(3);
    },
  );
});

describe("an error that Node.js has no name for", () => {
  it("makes a link a copy", async () => {
    const world = await secondPull({ call: "linkSync", path: "/[0-9a-f]{40}$", code: "UNKNOWN" });
    expect(world.result.code).toBe(0);
    world.expectCurrent();
    expect(
      world.phone.expectedFiles().filter((file) => statSync(payloadIn(world.folder, file)).nlink > 1),
    ).toEqual([]);
  });

  it("is otherwise blamed on the disk", async () => {
    const { result } = await secondPull({ call: "mkdirSync", path: "staging/next$", code: "UNKNOWN" });
    expect(result).toMatchObject({
      code: 36,
      stderr: expect.stringMatching(/staging.next.*\n.*Check the disk/),
    });
  });
});

it.each([
  ["pull", "mkdirSync"],
  ["snapshots", "readFileSync"],
])("%s names Full Disk Access when macOS refuses the store", async (command, call) => {
  const { dir } = await phoneAndStore();
  const { code, stderr } = await refusing(
    { call, path: "\\.ibackup", code: "EPERM", platform: "darwin" },
    command,
    "--dir",
    dir,
  );
  expect([code, stderr]).toEqual([30, expect.stringMatching(/Full\s+Disk\s+Access/)]);
});

it.skipIf(lacksExfat())("a flush that goes file by file tells how far it has come", async () => {
  const world = await phoneAndStore({}, mountExfat());
  await world.pull();
  const [first] = world.events.filter(({ event }) => event === "flushing");
  expect(first.totalFiles).toBeGreaterThan(world.phone.expectedFiles().length);
});

it.skipIf(process.platform !== "linux")(
  "sleep is held off during a pull, and no longer once that is killed",
  async () => {
    const { dir } = await phoneAndStore({ passcode: "wait" });
    const tools = scratch();
    const log = join(tools, "log");
    writeFileSync(
      join(tools, "systemd-inhibit"),
      `#!/bin/sh\necho held >"${log}"; cat; echo released >"${log}"\n`,
      { mode: 0o755 },
    );
    const pull = startIbackup(["pull", "--dir", dir], {
      env: { PATH: tools + delimiter + process.env.PATH },
    });
    const state = () => existsSync(log) && readFileSync(log, "utf8").trim();
    await expect.poll(state, { timeout: 60_000 }).toBe("held");
    pull.child.kill("SIGKILL");
    await expect.poll(state, { timeout: 60_000 }).toBe("released");
  },
);
