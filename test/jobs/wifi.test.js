import { join } from "node:path";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { loopbackBonjour } from "../../mocks/index.js";
import { withSession } from "../../src/jobs/devices/connect.js";
import { listDevices } from "../../src/jobs/devices/list.js";
import { setWifi } from "../../src/jobs/devices/wifi.js";
import { authTag } from "../../src/lockdown/discovery.js";
import { unreachable } from "../../src/usbmux/route.js";
import { HOUR, startAgent } from "../support/agent.js";
import { lacks, lacksRoot } from "../support/needs.js";
import { failure, phoneAndStore, SMALL_PHONE } from "../support/pulling.js";
import { IBACKUP, ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";

const lacksLoopbackRange = () => lacks("all of 127.0.0.0/8", process.platform === "linux");

/** A phone that was set up over USB and then unplugged, after which usbmuxd on Linux exits. */
async function unplugged(options = {}, listen = {}) {
  process.env.XDG_STATE_HOME = join(scratch(), "state");
  const world = await phoneAndStore(options);
  await setWifi(true, {});
  await world.sim.stopDaemon();
  const { host, port } = await world.phone.wifi.listen(listen);
  return { ...world, address: `${host}:${port}` };
}

const eventually = (read) => expect.poll(read, { timeout: 30_000 });

async function announce(...phones) {
  const bonjour = await loopbackBonjour();
  onTestFinished(() => bonjour.close());
  for (const phone of phones) await bonjour.publish(phone);
  return bonjour.browserOptions;
}

describe("a phone on Wi-Fi", () => {
  it("that usbmuxd lists is left to the daemon's heartbeat, also by --address", async () => {
    const world = await phoneAndStore({ connection: "both" });
    const { host, port } = await world.phone.wifi.listen();
    await world.pull({ address: `${host}:${port}` });
    world.phone.unplug("usb");
    await world.pull();
    world.expectCurrent();
    expect([world.phone.heartbeat.opened, world.sim.violations]).toEqual([0, []]);
  });

  it("is kept awake and answered through a long silence, and let go afterwards", async () => {
    const { phone, sim, address, ...world } = await unplugged({ heartbeatMs: 500 });
    const silence = async () => {
      phone.settings.sleepsAfterMs = 100;
      phone.power.wake();
      const { answered } = phone.heartbeat;
      await eventually(() => phone.heartbeat.answered).toBeGreaterThan(answered + 2);
    };
    phone.inject({ step: "free-space", action: silence });
    await world.pull({ address });
    world.expectCurrent();
    await eventually(() => [phone.heartbeat.open, phone.power.asleep]).toEqual([0, true]);
    expect(sim.violations).toEqual([]);
  });

  it("has its power assertion renewed before the old one is closed", async () => {
    const { phone } = await phoneAndStore({ connection: "network" });
    const heldAtRequest = [];
    phone.on(
      "request",
      ({ service }) => service === "assertion_agent" && heldAtRequest.push(phone.power.assertions),
    );
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    onTestFinished(() => void vi.useRealTimers());
    await withSession({}, async () => {
      vi.advanceTimersByTime(20_000);
      await eventually(() => [heldAtRequest, phone.power.assertions]).toEqual([[0, 1], 1]);
    });
  });

  it("is backed up although it refuses the power assertion", async () => {
    const world = await phoneAndStore({ connection: "network" });
    const where = { Service: "com.apple.mobile.assertion_agent" };
    world.phone.failRequest({ request: "StartService", where, error: "InvalidService" });
    await world.pull();
    world.expectCurrent();
  });

  it("that falls asleep ends the job, by that name", async () => {
    const { phone, address, pull } = await unplugged();
    phone.inject({ step: "upload-files", skip: 3, action: () => phone.power.sleep() });
    await expect(pull({ address })).rejects.toEqual(
      failure("CONNECTION_LOST", /went to sleep.* while receiving files\.$/),
    );
  });

  it.skipIf(lacksRoot())("is woken, and again if it had already decided to sleep", async () => {
    const { phone, ...world } = await unplugged({ seed: 75 }, { port: 62078 });
    phone.power.sleep();
    let decided = true;
    phone.on("request", ({ service }) => {
      if (service === "assertion_agent" && decided) setTimeout(() => phone.power.sleep(), 200);
      decided &&= service !== "assertion_agent";
    });
    await world.pull({ address: phone.wifi.host });
    world.expectCurrent();
    expect([phone.heartbeat.opened, phone.jobs.length]).toEqual([2, 1]);
  });

  it.skipIf(lacksRoot())("is woken if it falls asleep after its first answer", async () => {
    const { phone, ...world } = await unplugged({ seed: 78, wakeMs: 0 }, { port: 62078 });
    let decided = true;
    phone.on("request", ({ name }) => {
      if (name === "StartSession" && decided) phone.power.sleep();
      decided &&= name !== "StartSession";
    });
    await world.pull({ address: phone.wifi.host });
    world.expectCurrent();
  });

  it.skipIf(lacksRoot())("is woken by the agent only when it is due", async () => {
    const { phone, dir, pull, sim } = await unplugged({ seed: 76, wakeMs: 0 }, { port: 62078 });
    await sim.startDaemon();
    await pull();
    phone.unplug();
    phone.power.sleep();
    const agent = startAgent({ store: dir, addresses: [phone.wifi.host] });
    await agent.idle();
    expect(phone.power.datagrams).toBe(0);
    agent.pass(13 * HOUR);
    await agent.until("finished");
  });

  it.each(["SIGINT", "SIGKILL"])(
    "has one heartbeat for all processes, which outlives a %s of the first",
    async (signal) => {
      const { phone, address, startTool, ...world } = await unplugged();
      const first = startTool(process.execPath, [IBACKUP, "syslog", "--address", address]);
      await first.waitFor(/A reader has connected/);
      const meanwhile = async () => {
        expect((await ibackup(["media", "ls", "/", "--address", address])).code).toBe(0);
        expect(phone.syslog.readers).toBe(1);
        first.child.kill(signal);
        await first.finished;
      };
      phone.inject({ step: "upload-files", action: meanwhile });
      await world.pull({ address });
      world.expectCurrent();
      expect([phone.heartbeat.opened, world.sim.violations]).toEqual([1, []]);
      await eventually(() => phone.heartbeat.open).toBe(0);
    },
  );

  it("gets one heartbeat from jobs that start at the same moment, and none for lockdown alone", async () => {
    const { phone, address } = await unplugged();
    expect((await ibackup(["info", "--address", address])).code).toBe(0);
    expect(phone.heartbeat.opened).toBe(0);
    const allIn = () =>
      eventually(() => phone.requests.filter(({ service }) => service === "assertion_agent").length).toBe(3);
    await Promise.all([1, 2, 3].map(() => withSession({ address }, allIn)));
    expect(phone.heartbeat.opened).toBe(1);
  });

  it("that is out of reach on macOS may lack the Local Network permission", () => {
    const hint = (code, platform) =>
      unreachable({ host: "phone", port: 1 }, Object.assign(new Error(), { code }), platform).hint;
    expect(hint("EHOSTUNREACH", "darwin")).toMatch(/Local Network/);
    expect(hint("EHOSTUNREACH", "linux") + hint("ETIMEDOUT", "darwin")).not.toMatch(/Local Network/);
  });

  it.skipIf(lacksLoopbackRange())(
    "is reached directly when usbmuxd lists it but will not connect",
    async () => {
      const world = await phoneAndStore({
        seed: 71,
        connection: "network",
        refusesNetworkConnect: true,
        sockaddr: "bsd",
      });
      await world.phone.wifi.listen({ port: 62078 });
      await world.pull();
      world.expectCurrent();
    },
  );

  it("works by --address without usbmuxd, until Wi-Fi is turned off", async () => {
    const { address, dir, phone, expectCurrent } = await unplugged();
    expect((await ibackup(["pull", "--address", address, "--dir", dir])).code).toBe(0);
    expectCurrent();
    expect(await listDevices({ address })).toMatchObject([
      { udid: phone.udid, connection: "network", paired: true },
    ]);
    expect((await ibackup(["device", "battery", "--address", address])).stdout).toMatch(/^\d+%/);
    expect((await ibackup(["wifi", "off", "--address", address])).code).toBe(0);
    expect(phone.values.get("com.apple.mobile.wireless_lockdown", "EnableWifiConnections")).toBe(false);
  });

  it("is never paired over the network", async () => {
    const world = await phoneAndStore({ connection: "network", paired: false });
    await expect(world.pull()).rejects.toEqual(failure("NOT_PAIRED"));
    expect(world.phone.requests.map(({ name }) => name)).not.toContain("Pair");
  });

  it("with the wrong key is refused before anything is sent in the session", async () => {
    const world = await unplugged();
    world.phone.settings.impostor = true;
    world.phone.requests.length = 0;
    await expect(world.pull({ address: world.address })).rejects.toEqual(failure("DEVICE_KEY_MISMATCH"));
    expect(world.phone.requests.map(({ name }) => name)).toEqual(["QueryType", "StartSession"]);
  });

  it("that goes silent is noticed by the agent, and found again", async () => {
    const world = await unplugged({ heartbeatMs: 1000 });
    world.phone.inject({ step: "upload-manifest", action: () => world.phone.goSilent() });
    const agent = startAgent({ store: world.dir, addresses: [world.address] });
    await agent.until("failed");
    expect(agent.of("failed")[0].message).toMatch(/stopped answering over Wi-Fi/);
    world.phone.wake();
    agent.pass(60_000);
    await agent.until("finished");
    world.expectCurrent();
  });
});

describe("Bonjour", () => {
  it("tags are computed as in the published example", () => {
    expect(authTag("11111111-2222-3333-4444-555555555555", "AAAAAAAA-BBBB-CCCC-DDDD-EEEEEEEEEEEE")).toBe(
      "Loz05y42aQA=",
    );
  });

  it.skipIf(lacksLoopbackRange()).each(["26.4", "18.5"])(
    "finds our phone with iOS %s, and leaves a stranger's alone",
    async (iosVersion) => {
      const world = await unplugged({ seed: 72, iosVersion }, { port: 62078 });
      const stranger = world.sim.addPhone({
        ...SMALL_PHONE,
        seed: 73,
        iosVersion,
        paired: true,
        wifi: true,
        connection: "none",
      });
      await stranger.wifi.listen({ port: 62078 });
      const mdns = await announce(stranger, world.phone);
      const agent = startAgent({ store: world.dir, general: { discover: true }, mdns });
      await agent.until("finished");
      world.expectCurrent();
      expect(stranger.requests).toEqual([]);
    },
  );

  it.skipIf(lacksLoopbackRange())(
    "finds a phone by its private MAC address, and lets its key decide",
    async () => {
      const options = { seed: 74, privateMac: true };
      const world = await unplugged(options, { port: 62078 });
      const impostor = world.sim.addPhone({
        ...SMALL_PHONE,
        ...options,
        impostor: true,
        wifi: true,
        connection: "none",
      });
      await impostor.wifi.listen({ port: 62078 });
      await expect(world.pull({ discover: true, mdns: await announce(impostor) })).rejects.toEqual(
        failure("NO_DEVICE"),
      );
      expect(impostor.requests.map(({ name }) => name)).toEqual(["QueryType", "StartSession"]);
      await world.pull({ discover: true, mdns: await announce(world.phone) });
      world.expectCurrent();
    },
  );

  it.skipIf(lacksRoot())("finds a sleeping phone by waking it where it last was", async () => {
    const { phone } = await unplugged({ seed: 77, wakeMs: 200 }, { port: 62078 });
    await setWifi(true, { address: phone.wifi.host });
    const mdns = await announce(phone);
    phone.power.sleep();
    expect(await listDevices({ discover: true, mdns })).toMatchObject([{ udid: phone.udid, paired: true }]);
  });
});
