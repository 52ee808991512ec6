import { once } from "node:events";
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { pair } from "../../src/jobs/devices/trust.js";
import { HOUR, startAgent, webServer } from "../support/agent.js";
import { phoneAndStore, SMALL_PHONE } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";
import { hashBackup, simulate } from "../support/simulator.js";
import { lacksTmpfs, mountTmpfs } from "../support/volumes.js";

const eventually = (read) => expect.poll(read, { timeout: 60_000 });

describe("the agent", () => {
  it("backs up a phone when it appears, and again when it is due while it stays, then prunes and indexes", async () => {
    const world = await phoneAndStore({ connection: "none", personal: true });
    const agent = startAgent({ store: world.dir, allPhones: { keepLast: 1, index: true } });
    await agent.logs(/Listening/);
    world.phone.plug("usb");
    await agent.until("finished");
    agent.pass(11.9 * HOUR);
    world.phone.unplug("usb");
    world.phone.plug("usb");
    await agent.idle();
    expect(agent.events()).toEqual(["started", "waiting", "finished"]);
    world.phone.change();
    agent.pass(0.2 * HOUR);
    await agent.until("finished", 2);
    world.expectCurrent();
    expect([world.snapshots().length, existsSync(world.layout.messageIndex)]).toEqual([1, true]);
  });

  it("counts a pull made by hand", async () => {
    const world = await phoneAndStore();
    await world.pull({ now: () => new Date(Date.now() - HOUR) });
    const agent = startAgent({ store: world.dir });
    await agent.idle();
    expect(agent.events()).toEqual([]);
  });

  it("finishes after an unplug in mid-run, as soon as the phone is back", async () => {
    const world = await phoneAndStore();
    world.phone.inject({ step: "upload-files", midFile: true, skip: 5, action: "unplug" });
    const agent = startAgent({ store: world.dir });
    await agent.until("failed");
    expect(agent.of("failed")[0]).toMatchObject({ code: "CONNECTION_LOST", path: world.folder });
    world.phone.plug("usb");
    await agent.until("finished");
    world.expectCurrent();
  });

  it("backs off while a phone that stays attached keeps failing", async () => {
    const world = await phoneAndStore();
    world.phone.inject({ step: "read-status", action: { error: 1 }, times: 3 });
    const agent = startAgent({ store: world.dir });
    for (const [i, minutes] of [1, 2, 4].entries()) {
      await agent.until("failed", i + 1);
      agent.pass(minutes * 60_000 - 1);
      await agent.idle();
      expect(agent.of("started")).toHaveLength(i + 1);
      agent.pass(1);
    }
    await agent.until("finished");
  });

  it("does not nag after an unanswered passcode prompt, also when Wi-Fi comes and goes", async () => {
    const { phone, dir } = await phoneAndStore({ passcode: "refuse", connection: "network" });
    const agent = startAgent({ store: dir });
    await agent.until("failed");
    agent.pass(1.9 * HOUR);
    phone.unplug("network");
    phone.plug("network");
    await agent.idle();
    expect(phone.jobs).toHaveLength(1);
    phone.settings.passcode = "enter";
    phone.plug("usb");
    await agent.until("finished");
  });

  it("keeps its back-off for a lasting fault while a phone comes and goes on Wi-Fi", async () => {
    const { phone, dir } = await phoneAndStore({ connection: "network" });
    phone.inject({ step: "read-status", action: { error: 1 }, times: 10 });
    const agent = startAgent({ store: dir });
    await agent.until("failed");
    phone.unplug("network");
    phone.plug("network");
    await agent.idle();
    expect(phone.jobs).toHaveLength(1);
  });

  it("raises no alarm while a pull made by hand has the phone", async () => {
    const world = await phoneAndStore({ passcode: "wait" });
    const byHand = world.pull();
    await once(world.phone, "passcode-prompt");
    const agent = startAgent({ store: world.dir });
    await agent.logs(/in use by another ibackup/);
    world.phone.enterPasscode(true);
    await byHand;
    agent.pass(HOUR);
    await agent.idle();
    expect(agent.events()).toEqual([]);
  });

  it("serves one phone while another waits, and never contacts one that is not paired", async () => {
    const { sim } = await simulate({ ...SMALL_PHONE, passcode: "wait" }, SMALL_PHONE, {
      ...SMALL_PHONE,
      paired: false,
    });
    const [slow, quick, stranger] = sim.phones;
    const agent = startAgent();
    await Promise.all([agent.until("finished"), agent.until("waiting", 2), agent.logs(/is not paired/)]);
    expect(readdirSync(agent.store).sort()).toEqual([".ibackup", quick.udid]);
    slow.enterPasscode(true);
    await agent.until("finished", 2);
    expect(hashBackup(join(agent.store, slow.udid))).toEqual(slow.expectedBackup());
    expect(stranger.requests).toEqual([]);
    await pair({ udid: stranger.udid });
    agent.pass(60_000);
    await agent.until("finished", 3);
  });

  it("does not ask a phone for trust that has forgotten this computer", async () => {
    const { phone, dir } = await phoneAndStore();
    phone.pairings.forget("session");
    const agent = startAgent({ store: dir });
    await agent.until("failed");
    expect(agent.of("failed")[0].code).toBe("NOT_PAIRED");
    expect(phone.requests.map(({ name }) => name)).not.toContain("Pair");
  });

  it("waits for a usbmuxd that starts late or restarts", async () => {
    const { sim, dir } = await phoneAndStore();
    await sim.stopDaemon();
    const agent = startAgent({ store: dir });
    await agent.logs(/cannot be reached/);
    await sim.startDaemon();
    await agent.until("finished");
    await sim.stopDaemon();
    agent.pass(13 * HOUR);
    await sim.startDaemon();
    await agent.until("finished", 2);
  });

  it.skipIf(lacksTmpfs())(
    "reports a disk that is away, writes nothing in its place, and goes on when it is back",
    async () => {
      const disk = mountTmpfs("200m");
      const world = await phoneAndStore({}, disk.path);
      await world.pull({ now: () => new Date(Date.now() - 13 * HOUR) });
      disk.unmount();
      const agent = startAgent({ store: world.dir });
      await agent.until("failed", 2);
      expect(agent.of("failed").map(({ udid }) => udid)).toEqual(["", world.phone.udid]);
      expect([agent.of("failed")[1].code, readdirSync(disk.path)]).toEqual(["STORE_UNAVAILABLE", []]);
      mountTmpfs("200m", disk.path);
      agent.pass(60_000);
      await agent.until("finished");
    },
  );

  it("says once a day that a phone is overdue", async () => {
    const world = await phoneAndStore();
    await world.pull({ now: () => new Date(Date.now() - HOUR) });
    world.phone.unplug("usb");
    const agent = startAgent({ store: world.dir });
    for (const [hours, reminders] of [
      [46, 0],
      [2, 1],
      [23, 1],
      [1, 2],
    ]) {
      agent.pass(hours * HOUR);
      await agent.idle();
      expect(agent.of("overdue")).toHaveLength(reminders);
    }
    expect(agent.of("overdue")[0].message).toBe("Simulated iPhone has not been backed up for 2 days 1 h.");
  });

  it("keeps to a phone's minimum battery and hours, and passes over one that is disabled", async () => {
    const { sim } = await simulate(SMALL_PHONE, SMALL_PHONE, SMALL_PHONE);
    const [low, early, disabled] = sim.phones;
    low.values.set("com.apple.mobile.battery", "BatteryCurrentCapacity", 15);
    const start = ((new Date().getHours() + 2) % 24) * 60;
    const hours = [{ start, end: (start + 180) % 1440 }];
    const phones = {
      [low.udid]: { minBattery: 30 },
      [early.udid]: { hours },
      [disabled.udid]: { enabled: false },
    };
    const agent = startAgent({ phones });
    await agent.logs(/battery is at 30%/);
    await agent.idle();
    expect(agent.events()).toEqual([]);
    low.values.set("com.apple.mobile.battery", "BatteryCurrentCapacity", 30);
    agent.pass(2 * HOUR);
    await agent.until("finished", 2);
    expect(disabled.requests).toEqual([]);
  });
});

describe("telling the owner", () => {
  it("gives the hook each event in its environment, where a phone's name stays text", async () => {
    const folder = scratch();
    const name = `$(touch ${folder}/a) \`touch ${folder}/b\`; "'`;
    const world = await phoneAndStore({ name });
    const log = join(folder, "log");
    const hook = `printf '%s|%s|%s|%s|%s\\n' "$IBACKUP_EVENT" "$IBACKUP_UDID" "$IBACKUP_DEVICE_NAME" "$IBACKUP_PATH" "$IBACKUP_MESSAGE" >> ${log}`;
    writeFileSync(log, "");
    startAgent({ store: world.dir, general: { hook } });
    await eventually(() => readFileSync(log, "utf8")).toMatch(/finished.*\n/);
    expect(
      readFileSync(log, "utf8")
        .trim()
        .split("\n")
        .map((line) => line.split("|")),
    ).toEqual(
      ["started", "waiting", "finished"].map((event) => [
        event,
        world.phone.udid,
        name,
        world.folder,
        expect.stringContaining(name),
      ]),
    );
    expect(readdirSync(folder)).toEqual(["log"]);
  });

  it("logs a hook that fails or hangs, and backs up all the same", async () => {
    const { dir } = await phoneAndStore();
    const hook = '[ "$IBACKUP_EVENT" = started ] && exec sleep 600; echo no mail server >&2; exit 3';
    const agent = startAgent({ store: dir, general: { hook, hookTimeoutMs: 2000 } });
    await agent.until("finished");
    await agent.logs(
      /"started" failed: it was stopped.*"finished" failed: it ended with exit code 3: no mail server/s,
    );
  });

  it("posts JSON to a webhook, and to a health check where only a success looks like one", async () => {
    const { posts, base } = await webServer((url) => (url === "/secret-topic" ? 500 : 200));
    const { dir, phone } = await phoneAndStore({ passcode: "none", iosVersion: "15.0" });
    phone.inject({ step: "read-status", action: { error: 1 } });
    const agent = startAgent({
      store: dir,
      allPhones: { webhook: `${base}/secret-topic`, healthcheck: `${base}/ping/?k=1` },
    });
    await agent.until("failed");
    agent.pass(60_000);
    await eventually(() => posts.length).toBe(8);
    const pings = posts.map(({ url }) => url).filter((url) => url.startsWith("/ping"));
    expect(pings).toEqual(["/ping/start?k=1", "/ping/fail?k=1", "/ping/start?k=1", "/ping?k=1"]);
    expect(posts.findLast(({ url }) => url === "/secret-topic")).toMatchObject({
      headers: { "content-type": "application/json", "x-template": "yes", "x-message": "{{.message}}" },
      body: {
        event: "finished",
        udid: phone.udid,
        deviceName: phone.name,
        title: expect.any(String),
        message: expect.any(String),
      },
    });
    await agent.logs(/webhook for "started" failed: the server answered 500/);
    expect(JSON.stringify(agent.of("warning"))).not.toContain("secret-topic");
  });
});
