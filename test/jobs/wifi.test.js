import { join } from "node:path";
import { describe, expect, it, onTestFinished } from "vitest";
import { loopbackBonjour } from "../../mocks/index.js";
import { listDevices } from "../../src/jobs/devices/list.js";
import { setWifi } from "../../src/jobs/devices/wifi.js";
import { authTag } from "../../src/lockdown/discovery.js";
import { startAgent } from "../support/agent.js";
import { lacks } from "../support/needs.js";
import { failure, phoneAndStore, SMALL_PHONE } from "../support/pulling.js";
import { ibackup } from "../support/run.js";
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

async function announce(...phones) {
  const bonjour = await loopbackBonjour();
  onTestFinished(() => bonjour.close());
  for (const phone of phones) await bonjour.publish(phone);
  return bonjour.browserOptions;
}

describe("a phone on Wi-Fi", () => {
  it("that usbmuxd lists is kept by the heartbeat through a long silence", async () => {
    const world = await phoneAndStore({ connection: "network", heartbeatMs: 700 });
    world.phone.inject({ step: "free-space", action: { silenceMs: 3000 } });
    await world.pull();
    world.expectCurrent();
    expect(world.phone.heartbeat.answered).toBeGreaterThan(3);
    expect(world.sim.violations).toEqual([]);
  });

  it("goes on when the phone ends the heartbeat and refuses a new one", async () => {
    const world = await phoneAndStore({ connection: "network" });
    const doze = async () => {
      world.phone.failRequest({ request: "StartService", error: "ServiceLimit" });
      world.phone.heartbeat.sleep();
      const starts = () =>
        world.phone.requests.filter(({ body }) => body.Service?.endsWith("heartbeat")).length;
      await expect.poll(starts, { timeout: 30_000 }).toBe(3);
    };
    world.phone.inject({ step: "free-space", action: doze });
    await world.pull();
    world.expectCurrent();
  });

  it("drops a job that has no heartbeat, which ends it with an error", async () => {
    const world = await phoneAndStore({ connection: "network", heartbeatMs: 100 });
    world.phone.failRequest({ request: "StartService", error: "InvalidService" });
    world.phone.inject({ step: "read-status", action: "stall" });
    await expect(world.pull()).rejects.toEqual(failure("CONNECTION_LOST"));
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

  it.skipIf(lacksLoopbackRange())("finds our phone by its tag, and leaves a stranger's alone", async () => {
    const world = await unplugged({ seed: 72 }, { port: 62078 });
    const stranger = world.sim.addPhone({
      ...SMALL_PHONE,
      seed: 73,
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
  });

  it.skipIf(lacksLoopbackRange())("finds a phone for a single command", async () => {
    const world = await unplugged({ seed: 74 }, { port: 62078 });
    await world.pull({ discover: true, mdns: await announce(world.phone) });
    world.expectCurrent();
  });
});
