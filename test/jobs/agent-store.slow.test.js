import { execFileSync } from "node:child_process";
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import {
  closeSync,
  cpSync,
  existsSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { sleep } from "../../src/core/abort.js";
import { openDatabase } from "../../src/core/sqlite.js";
import { finishedMessage } from "../../src/jobs/agent/finished-message.js";
import { readStatus } from "../../src/jobs/status.js";
import { StagedBackup, withStore } from "../../src/store/staged-backup.js";
import { HOUR, startAgent, webServer } from "../support/agent.js";
import { decay, payloadIn } from "../support/damage.js";
import { lacksTool } from "../support/needs.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { IBACKUP, ibackup, run } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { lacksExfat, lacksTmpfs, mountExfat, mountTmpfs, stopDriver } from "../support/volumes.js";

const DAY = 24 * HOUR;
const eventually = (read) => expect.poll(read, { timeout: 60_000 });
const statusOf = (dir, now = new Date()) => readStatus(dir, { allPhones: {}, phones: new Map() }, now)[0];
const dated = (ms) => ({ now: () => new Date(Date.now() + ms) });

async function pulled(dir, options = {}) {
  const world = await phoneAndStore({ bulk: { count: 6, size: 1000 }, ...options }, dir);
  await world.pull(dated(-HOUR));
  const file = world.phone.expectedFiles().find(({ size }) => size === 1000);
  return { ...world, payload: payloadIn(world.folder, file) };
}

describe("the agent's checks of the store", () => {
  it("find decay within verify-every while the phone is away, and tell of it once a day until it is mended", async () => {
    const world = await pulled();
    world.phone.unplug("usb");
    const good = readFileSync(world.payload);
    decay(world.payload);
    const agent = startAgent({
      store: world.dir,
      allPhones: { verifyEveryMs: 4 * DAY, overdueAfterMs: 99 * DAY },
    });
    const checks = async (count) => {
      await eventually(
        () => agent.of("notice").filter(({ message }) => /^Checked/.test(message)).length,
      ).toBe(count);
      return agent.of("failed").length;
    };
    await checks(1);
    agent.pass(2 * DAY);
    const told = await checks(2);
    expect(agent.of("failed").at(-1)).toMatchObject({ code: "STORE_DAMAGED", udid: world.phone.udid });
    agent.pass(DAY - 1);
    await agent.idle();
    expect(agent.of("failed")).toHaveLength(told);
    agent.pass(1);
    expect(await checks(3)).toBe(told + 1);
    writeFileSync(world.payload, good);
    agent.pass(DAY);
    await agent.until("repaired");
  });

  it("repair from a good copy in the store, without the phone", async () => {
    const world = await pulled();
    cpSync(world.folder, join(world.layout.setAside, "20260101-000000", world.phone.udid), {
      recursive: true,
    });
    decay(world.payload);
    const agent = startAgent({ store: world.dir, allPhones: { verifyEveryMs: DAY } });
    await agent.until("repaired");
    world.expectCurrent();
    expect(agent.events()).toEqual(["repaired"]);
  });

  it("lead to one full backup, and to no second one when that decays too, also after a restart", async () => {
    const world = await pulled();
    const { posts, base } = await webServer();
    const options = { store: world.dir, allPhones: { verifyEveryMs: DAY, healthcheck: base } };
    decay(world.payload);
    const first = startAgent(options);
    await first.until("repaired");
    await first.close();
    expect(first.events()).toEqual(["failed", "started", "waiting", "finished", "repaired"]);
    expect((await ibackup(["verify", "--all", "--dir", world.dir])).code).toBe(0);

    for (const { path } of world.snapshots())
      writeFileSync(world.payload.replace(world.folder, path), "x".repeat(1000));
    const second = startAgent(options);
    await second.logs(/takes no other yet/);
    second.pass(13 * HOUR);
    await second.until("finished");
    await second.close();
    expect(second.events()).toEqual(["failed", "started", "waiting", "finished"]);
    expect(statusOf(world.dir).damage).not.toEqual([]);
    expect(posts.at(-1)).toMatchObject({ url: "/fail", body: { event: "finished", code: "STORE_DAMAGED" } });
  });

  it.skipIf(lacksTmpfs())("say when there is no room for the full backup", async () => {
    const world = await pulled(mountTmpfs("200m").path);
    writeFileSync(join(world.dir, "ballast"), Buffer.alloc(80 * 2 ** 20));
    decay(world.payload);
    const agent = startAgent({ store: world.dir, allPhones: { verifyEveryMs: DAY } });
    await agent.logs(/are damaged.*no room for the full backup/);
    await agent.idle();
    expect(agent.events()).toEqual(["failed"]);
  });

  it("wait for a store that is busy", async () => {
    const world = await pulled();
    const agent = await withStore(world.layout, undefined, async () => {
      const started = startAgent({ store: world.dir });
      await started.logs(/will be checked later/);
      return started;
    });
    agent.pass(60_000);
    await agent.logs(/Checked/);
    expect(agent.events()).toEqual([]);
  });

  it.skipIf(lacksTool("mkfifo"))("give way to a backup that falls due", async () => {
    const world = await pulled();
    execFileSync("mkfifo", [join(world.layout.state, "scrub.json")]);
    const agent = startAgent({ store: world.dir });
    await agent.logs(/is due in 1\d h/);
    agent.pass(12 * HOUR);
    await agent.until("finished");
  });

  it.skipIf(lacksTool("mkfifo"))("give way to a pull by hand, and are made up for", async () => {
    const world = await pulled();
    const progress = join(world.layout.state, "scrub.json");
    execFileSync("mkfifo", [progress]);
    // A file that never ends, as a long check.
    const fd = openSync(progress, "r+");
    const trickle = setInterval(() => writeSync(fd, " "), 20);
    onTestFinished(() => void [clearInterval(trickle), closeSync(fd)]);
    const agent = startAgent({ store: world.dir });
    await eventually(() => existsSync(join(world.layout.state, "checking"))).toBe(true);
    await world.pull();
    await agent.logs(/will be checked later/);
    rmSync(progress);
    agent.pass(60_000);
    await agent.logs(/Checked/);
    expect(agent.events()).toEqual([]);
  });

  it("tell the owner of a message index that twice could not be checked", async () => {
    const world = await phoneAndStore({ personal: true });
    await world.pull({ index: true });
    world.phone.unplug("usb");
    openDatabase(world.layout.messageIndex).exec("INSERT INTO state VALUES ('x', zeroblob(9000))").close();
    const agent = startAgent({
      store: world.dir,
      allPhones: { verifyEveryMs: DAY, overdueAfterMs: 9 * DAY },
    });
    await agent.until("warning");
    expect(agent.events()).toEqual([]);
    agent.pass(DAY);
    await agent.until("failed");
    expect(agent.of("failed")).toMatchObject([
      { code: "STORE_UNCHECKED", message: expect.stringContaining("only for its structure") },
    ]);
  });
});

describe("status", () => {
  it("shows a backup whose process was killed", async () => {
    const world = await pulled();
    let newest;
    const note = (message) => {
      newest = message.process;
    };
    subscribe("child_process", note);
    onTestFinished(() => void unsubscribe("child_process", note));
    world.phone.inject({ step: "read-status", action: () => void newest.kill("SIGKILL") });
    await startAgent({ store: world.dir, allPhones: { intervalMs: HOUR / 2 } }).until("failed");
    expect(statusOf(world.dir).lastError).toMatchObject({ message: expect.stringContaining("SIGKILL") });
  });

  it("does not take garbled notes of the agent for hooks that worked", async () => {
    const { dir, layout } = await pulled();
    writeFileSync(join(layout.state, "agent.json"), '{"hookFailures": [{"tar');
    expect(statusOf(dir).hookFailures).toMatchObject([{ message: expect.stringContaining("agent.json") }]);
    await startAgent({ store: dir, general: { hook: "true" }, allPhones: { intervalMs: 1 } }).until(
      "finished",
    );
    await eventually(() => statusOf(dir).hookFailures).toEqual([]);
  });
});

describe("a wrong clock", () => {
  it("hides neither a failure nor being overdue behind a backup from the future", async () => {
    const world = await phoneAndStore();
    await world.pull(dated(400 * DAY));
    world.phone.inject({ step: "read-status", action: { error: 1 } });
    await expect(world.pull()).rejects.toThrow();
    expect(statusOf(world.dir)).toMatchObject({ overdue: true, lastError: { code: "DEVICE_ERROR" } });
    expect((await ibackup(["status", "--dir", world.dir])).stdout).toMatch(/in the future.*OVERDUE/);
    world.phone.unplug("usb");
    const agent = startAgent({ store: world.dir });
    await agent.until("overdue");
    world.phone.plug("usb");
    await agent.until("finished");
    expect(statusOf(world.dir)).toMatchObject({ overdue: false, lastError: null });
  });

  it("does not keep a failure from the future standing after a good backup", async () => {
    const world = await pulled();
    world.phone.inject({ step: "read-status", action: { error: 1 } });
    await expect(world.pull(dated(DAY))).rejects.toThrow();
    await world.pull();
    expect(statusOf(world.dir).lastError).toBeNull();
  });

  it("neither ends nor stretches a wait when it is set", async () => {
    const { dir, phone } = await phoneAndStore({ passcode: "refuse" });
    const agent = startAgent({ store: dir });
    await agent.until("failed");
    agent.setDate(30 * DAY);
    await agent.idle();
    expect(phone.jobs).toHaveLength(1);
    phone.settings.passcode = "enter";
    agent.setDate(-60 * DAY);
    agent.pass(2 * HOUR);
    await agent.until("finished");
    agent.setDate(-60 * DAY);
    agent.pass(11 * HOUR);
    await agent.idle();
    expect(phone.jobs).toHaveLength(2);
    agent.pass(HOUR);
    await agent.until("finished", 2);
  });
});

describe.skipIf(lacksTool("mkfifo"))("a disk that hangs", () => {
  /** Whoever opens the file waits, until the function that this gives is called. */
  function hang(file) {
    const kept = existsSync(file) && readFileSync(file);
    rmSync(file, { force: true });
    execFileSync("mkfifo", [file]);
    return () => {
      rmSync(file);
      if (kept) writeFileSync(file, kept);
    };
  }
  const HUNG = { code: "STORE_UNAVAILABLE", message: expect.stringMatching(/has not answered/) };

  it("reaches the owner at the start and later, and the agent goes on when it is back", async () => {
    const world = await pulled();
    const format = join(world.dir, ".ibackup/format.json");
    const mend = hang(format);
    world.phone.unplug("usb");
    const agent = startAgent({ store: world.dir, diskTimeoutMs: 2000 });
    await agent.until("failed");
    mend();
    agent.pass(HOUR);
    await agent.logs(/Checked/);
    hang(format);
    agent.pass(HOUR);
    await agent.until("failed", 2);
    expect(agent.of("failed")).toMatchObject([HUNG, HUNG]);
  });

  it("fails a backup in its midst, and frees the lock for the next", async () => {
    const world = await phoneAndStore();
    world.phone.inject({ step: "upload-files", action: () => void hang(world.layout.newest) });
    const agent = startAgent({ store: world.dir, diskTimeoutMs: 2000 });
    await agent.until("failed");
    expect(agent.of("failed")[0]).toMatchObject({ ...HUNG, udid: world.phone.udid });
    rmSync(world.layout.newest);
    agent.pass(13 * HOUR);
    await agent.until("finished");
  });

  it.skipIf(lacksExfat())("is noticed as soon when it stops between two calls", async () => {
    const disk = mountExfat();
    const { layout } = await phoneAndStore({}, disk);
    const store = new StagedBackup(undefined, undefined, 3000);
    await store.open(layout);
    await store.call("freeBytes");
    const resume = stopDriver(disk);
    // The kernel answers from its cache for a second.
    await sleep(1500);
    const outcome = await Promise.race([store.call("freeBytes").catch((error) => error), sleep(20_000)]);
    resume();
    await store.close();
    expect(outcome).toMatchObject(HUNG);
  });

  it("does not keep a program that pulls from exiting with its own code", async () => {
    const world = await pulled();
    hang(join(world.dir, ".ibackup/format.json"));
    const program = `
      import { pull } from ${JSON.stringify(new URL("../../dist/src/index.js", import.meta.url))};
      await pull({ dir: process.argv[1], diskTimeoutMs: 500 }).catch(({ code }) => console.log(code));
      process.exitCode = 34;`;
    const ended = await run(process.execPath, ["--input-type=module", "-e", program, world.dir]);
    expect(ended).toMatchObject({ code: 34, stdout: "STORE_UNAVAILABLE\n" });
  });
});

describe("a store that goes away in mid-pull", () => {
  const LAST = { step: "response" };
  const MOMENTS = [{ step: "read-status" }, { step: "upload-files", midFile: true, skip: 2 }, LAST];

  it.each(MOMENTS)("at %j is named as the cause, is not made anew, and comes back sound", async (moment) => {
    const world = await pulled(join(scratch(), "store"));
    world.phone.change({ add: 5 });
    world.phone.inject({ ...moment, action: () => renameSync(world.dir, `${world.dir}.away`) });
    await expect(world.pull()).rejects.toEqual(failure("STORE_UNAVAILABLE", /went away/));
    expect(existsSync(world.dir)).toBe(false);
    renameSync(`${world.dir}.away`, world.dir);
    expect(await world.pull()).toMatchObject({ damage: [] });
    world.expectCurrent();
  });

  it.skipIf(lacksTmpfs())("by an unmount leaves the mount point bare, with exit code 34", async () => {
    const disk = mountTmpfs("200m");
    const world = await phoneAndStore({}, disk.path);
    world.phone.inject({ step: "upload-files", midFile: true, skip: 2, action: disk.unmount });
    expect((await ibackup(["pull", "--dir", world.dir])).code).toBe(34);
    expect(readdirSync(disk.path)).toEqual([]);
  });
});

describe("the finished hook", () => {
  /** A hook that runs until it is let go. */
  function slowHook() {
    const gate = join(scratch(), "gate");
    const hook = `[ "$IBACKUP_EVENT" = finished ] || exit 0; until [ -e ${gate} ]; do sleep 0.05; done`;
    return { hook, letGo: () => writeFileSync(gate, "") };
  }

  it("holds off the agent's next backup and check", async () => {
    const { dir, layout } = await phoneAndStore();
    const { hook, letGo } = slowHook();
    const agent = startAgent({ store: dir, general: { hook } });
    await agent.until("finished");
    agent.pass(13 * HOUR);
    await agent.logs(/waits for the hook/);
    await agent.idle();
    expect([agent.of("started").length, existsSync(join(layout.state, "scrub.json"))]).toEqual([1, false]);
    letGo();
    await agent.until("finished", 2);
    expect(agent.of("warning")).toEqual([]);
  });

  it("fails if somebody else publishes meanwhile, which the owner hears and `status` shows until it next succeeds", async () => {
    const world = await phoneAndStore();
    const { posts, base } = await webServer();
    const { hook, letGo } = slowHook();
    const agent = startAgent({ store: world.dir, general: { hook }, allPhones: { healthcheck: base } });
    await agent.until("finished");
    const { snapshotId } = await world.pull();
    letGo();
    const message = expect.stringContaining(
      `"finished" failed: while it ran, snapshot ${snapshotId} was published`,
    );
    await eventually(() => posts.at(-1)).toMatchObject({
      url: "/fail",
      body: { code: "HOOK_FAILED", message },
    });
    await eventually(() => statusOf(world.dir).hookFailures).toMatchObject([{ target: "hook", message }]);
    const { code, stdout } = await ibackup(["status", "--dir", world.dir]);
    expect([code, stdout]).toEqual([5, expect.stringMatching(/HOOK FAILED.*was published/s)]);
    agent.pass(13 * HOUR);
    await eventually(() => statusOf(world.dir).hookFailures).toEqual([]);
  });

  it("may prune with ibackup itself", async () => {
    const world = await pulled();
    const hook = `[ "$IBACKUP_EVENT" != finished ] || "${process.execPath}" "${IBACKUP}" prune --keep-last 1 --dir ${world.dir}`;
    const agent = startAgent({ store: world.dir, general: { hook }, allPhones: { intervalMs: HOUR / 2 } });
    await agent.logs(/is backed up.*Checked/s);
    expect([world.snapshots().length, agent.of("warning")]).toEqual([1, []]);
  });
});

describe("the agent's messages", () => {
  it("ask for the passcode again when a pull starts over", async () => {
    const world = await pulled();
    world.phone.inject({ step: "read-status", action: { error: 205 }, times: 2 });
    await expect(world.pull()).rejects.toThrow();
    const agent = startAgent({ store: world.dir, allPhones: { intervalMs: HOUR / 2 } });
    await agent.until("finished");
    expect(agent.events()).toEqual(["started", "waiting", "waiting", "finished"]);
  });

  it("keep each weighty warning, however many others come before and after it", () => {
    const many = (text) => Array.from({ length: 50 }, (_, i) => text.replace("#", i));
    const weighty = [
      "This backup is encrypted, but…",
      "The next pull will probably not fit.",
      "Encryption has been turned off.",
    ];
    const warnings = [
      ...many("The phone could not read f#."),
      ...weighty,
      ...many("Snapshot 2026-# was not pruned."),
    ];
    const message = finishedMessage("P", { receivedFiles: 1, receivedBytes: 1, durationMs: 1 }, warnings);
    expect(message).toContain(`f1. ${weighty.join(" ")} Snapshot`);
    expect(message).toMatch(/2026-1 was not pruned. The log has 96 more warnings/);
  });
});
