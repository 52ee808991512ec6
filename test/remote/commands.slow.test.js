import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { loopbackBonjour } from "../../mocks/index.js";
import { listDevices, pair } from "../../src/index.js";
import { readValue } from "../../src/jobs/devices/values.js";
import { remotePairingPath } from "../../src/lockdown/remote-pairings.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { IBACKUP, ibackup, inTerminal, lacksTerminal, run, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup, simulate } from "../support/simulator.js";

const TUNNEL = ["--via", "tunnel"];
const LOSSY = { dropsToHost: 0.02, dropsFromHost: 0.02, reordersToHost: 0.05, reordersFromHost: 0.05 };
const phoneWith = (options) => simulate({ personal: false, ...options });

beforeEach(() => {
  process.env.XDG_STATE_HOME = scratch();
});

describe("a pull through the tunnel", () => {
  it.each([{}, LOSSY])("with %j equals one through lockdown, and warns", async (settings) => {
    const options = { bulk: { count: 30, size: [0, 200_000] }, ...settings };
    const usual = await phoneAndStore(options);
    await usual.pull();
    const world = await phoneAndStore(options);
    await world.pull({ via: "tunnel" });
    expect(hashBackup(world.folder)).toEqual(hashBackup(usual.folder));
    world.expectCurrent();
    const { checkIns, dropped, reordered } = world.phone.remote.seen;
    expect(checkIns).toContainEqual({ service: "com.apple.mobilebackup2", bag: "none" });
    expect([dropped > 0 && reordered > 0, world.sim.violations]).toEqual([settings === LOSSY, []]);
    expect(world.said("warning").join()).toMatch(/no tool is known to have finished.*pair --remote/);
    expect(usual.said("warning").join()).not.toMatch(/tunnel/);
  });

  it("over Wi-Fi keeps the heartbeat outside the tunnel", async () => {
    const { phone, sim, ...world } = await phoneAndStore({ connection: "both" });
    const { host, port } = await phone.wifi.listen();
    phone.unplug("usb");
    phone.unplug("network");
    await world.pull({ via: "tunnel", address: `${host}:${port}` });
    world.expectCurrent();
    expect([phone.heartbeat.opened, phone.remote.seen.tunnels, sim.violations]).toEqual([1, 1, []]);
  });

  it("by remote pairing brings the unlock key, and publishes nothing if the tunnel dies", async () => {
    const { phone, ...world } = await phoneAndStore({ tunnelDiesAfter: 150_000 });
    await pair({ remote: true });
    const { host, port } = await phone.remote.listen();
    const remote = { via: "remote", address: `${host}:${port}` };
    await expect(world.pull(remote)).rejects.toEqual(
      failure("CONNECTION_LOST", /^The tunnel.* while receiving files\.$/),
    );
    expect(world.snapshots()).toEqual([]);
    phone.settings.tunnelDiesAfter = undefined;
    await world.pull(remote);
    world.expectCurrent();
    expect(phone.remote.seen.checkIns.filter(({ bag }) => bag !== "none")).toEqual(
      Array(2).fill({ service: "com.apple.mobilebackup2", bag: "unlock-key" }),
    );
  });
});

describe("the commands with --via tunnel", () => {
  it("give what they give through lockdown", async () => {
    const { phone, sim } = await phoneWith();
    const folder = scratch();
    writeFileSync(join(folder, "a"), "there and back");
    expect((await ibackup(["media", "put", join(folder, "a"), "/a", ...TUNNEL])).code).toBe(0);
    expect((await ibackup(["media", "get", "/a", join(folder, "b"), ...TUNNEL])).code).toBe(0);
    expect(readFileSync(join(folder, "b"), "utf8")).toBe("there and back");
    for (const command of ["info --simple", "device battery", "media ls"]) {
      const args = [...command.split(" "), "--json"];
      const [usual, tunnelled] = await Promise.all([ibackup(args), ibackup([...args, ...TUNNEL])]);
      expect(tunnelled).toMatchObject({ code: 0, stdout: usual.stdout });
    }
    const services = JSON.parse((await ibackup(["services", "--json"])).stdout);
    expect(services).toContainEqual({ name: "com.apple.afc.shim.remote", port: expect.any(Number) });
    expect((await ibackup(["device", "restart", ...TUNNEL])).code).toBe(0);
    await expect.poll(() => phone.powerEvents.length).toBe(1);
    expect([phone.remote.seen.tunnels, sim.violations]).toEqual([7, []]);
  });

  it("end the log with 0 on Ctrl-C, and with an error when the tunnel dies", async () => {
    const { phone } = await phoneWith();
    const [first, second] = [0, 1].map(() => startIbackup(["syslog", ...TUNNEL]));
    await Promise.all([first.waitFor(/syslog_relay/), second.waitFor(/syslog_relay/)]);
    first.child.kill("SIGINT");
    expect((await first.finished).code).toBe(0);
    phone.remote.breakTunnels("drop");
    expect(await second.finished).toMatchObject({ code: 16, stderr: expect.stringMatching(/tunnel/) });
  });

  it("leave no part of a file when the tunnel dies", async () => {
    const { phone } = await phoneWith({ tunnelDiesAfter: 1_500_000 });
    phone.media.write("/big", Buffer.alloc(3_000_000));
    const folder = scratch();
    expect([(await ibackup(["media", "get", "/big", folder, ...TUNNEL])).code, readdirSync(folder)]).toEqual([
      16,
      [],
    ]);
  });

  it("relay a service by its name, and refuse one that is missing", async () => {
    const { phone } = await phoneWith();
    expect((await ibackup(["relay", "com.example.none:0", ...TUNNEL])).code).toBe(25);
    const relay = startIbackup(["relay", "com.apple.afc:0", ...TUNNEL]);
    onTestFinished(() => void relay.child.kill("SIGKILL"));
    const [, port] = await relay.waitFor(/:(\d+) for com\.apple\.afc/);
    const client = connect(Number(port), "127.0.0.1").on("error", () => {});
    const request = `<plist><dict>${Object.entries({
      Request: "RSDCheckin",
      Label: "test",
      ProtocolVersion: "2",
    })
      .map(([key, value]) => `<key>${key}</key><string>${value}</string>`)
      .join("")}</dict></plist>`;
    client.write(Buffer.concat([Buffer.of(0, 0, 0, request.length), Buffer.from(request)]));
    await once(client, "data");
    expect(phone.remote.seen.checkIns).toEqual([{ service: "com.apple.afc", bag: "none" }]);
    relay.child.kill("SIGINT");
    expect((await relay.finished).code).toBe(0);
  });

  it("complete the ways in", async () => {
    const { stdout } = await ibackup(["__complete", "fish", "ibackup info --via "]);
    expect(stdout.match(/^\w+/gm)).toEqual(["words", "lockdown", "tunnel", "remote"]);
  });

  it("do not include restore", async () => {
    expect(await ibackup(["restore", "latest", ...TUNNEL])).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/no option --via/),
    });
  });

  it("are the only ones to load its code", async () => {
    await phoneWith();
    const hooks = `export function load(url, context, next) {
      if (url.includes("/src/remote/")) throw new Error("loaded " + url);
      return next(url, context);
    }`;
    const asUrl = (code) => `data:text/javascript,${encodeURIComponent(code)}`;
    const guard = asUrl(`import { register } from "node:module"; register(${JSON.stringify(asUrl(hooks))});`);
    const node = (...args) => run(process.execPath, ["--import", guard, ...args]);
    const library = `const it = await import("ibackup"); await it.pair(); await it.listDevices();
      await it.pull({ dir: process.argv[1], index: false }); (await it.openTunnel(62078)).destroy();
      await it.createRelay({ ports: [] }).close(); await it.unpair();`;
    expect(await node(IBACKUP, "info", ...TUNNEL)).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/loaded/),
    });
    for (const args of [
      [IBACKUP, "info"],
      [IBACKUP, "relay", "--help"],
      ["--input-type=module", "-e", library, scratch()],
    ])
      expect(await node(...args)).toMatchObject({ code: 0 });
  });
});

describe("an Apple TV", () => {
  async function appleTv() {
    const { phone } = await phoneWith({ kind: "apple-tv", pin: "271828", name: "Den" });
    const { host, port, pairingPort } = await phone.remote.listen();
    const pairing = ["pair", "--remote", "--address", `${host}:${pairingPort}`];
    return { tv: phone, pairing, remote: ["--via", "remote", "--address", `${host}:${port}`] };
  }

  it("is paired by a PIN on standard input, which reaches no log", async () => {
    const { tv, pairing, remote } = await appleTv();
    expect((await ibackup(pairing, { input: "111111\n" })).code).toBe(26);
    const trace = join(scratch(), "trace");
    const running = startIbackup([...pairing, "--trace", trace], {
      env: { DEBUG: "ibackup:*" },
      keepInputOpen: true,
    });
    await once(tv, "pin");
    running.child.stdin.write("271828\r\n");
    expect((await running.finished).code).toBe(0);
    expect(running.output()).toMatch(/setupManualPairing M5/);
    expect(running.output() + readFileSync(trace)).not.toMatch(/271828/);
    expect((await ibackup(["info", "--key", "DeviceName", "--udid", "den", ...remote])).stdout).toBe("Den\n");
    tv.settings.impostor = true;
    expect((await ibackup(["services", ...remote])).code).toBe(23);
    expect((await ibackup(["unpair", "--udid", "Den"])).stdout).toBe(`${tv.udid} is unpaired.\n`);
  });

  it.skipIf(lacksTerminal())("is paired by a PIN at a prompt that does not show it", async () => {
    const { code, stdout } = await inTerminal((await appleTv()).pairing, [[/PIN on/, "271828"]]);
    expect([code, stdout]).toEqual([0, expect.stringMatching(/^(?!.*271828).*Paired with Den/s)]);
  });

  it("is found by Bonjour, and a stranger beside it is not contacted", async () => {
    const { sim } = await simulate(
      ...["Den", "Next door"].map((name) => ({ kind: "apple-tv", name, personal: false })),
    );
    const [tv, stranger] = sim.phones;
    const bonjour = await loopbackBonjour();
    await Promise.all(sim.phones.map(bonjour.publishRemote));
    const search = { discover: true, mdns: bonjour.browserOptions };
    // Several searches share this socket, and each would close it.
    const keptOpen = vi.spyOn(search.mdns.socket, "close").mockImplementation(() => {});
    onTestFinished(() => {
      keptOpen.mockRestore();
      bonjour.close();
    });
    const askPin = async () => tv.remote.pin;
    await Promise.all([
      expect(pair({ ...search, remote: true, askPin })).rejects.toEqual(
        failure("MULTIPLE_DEVICES", /Next door at/),
      ),
      pair({ ...search, remote: true, askPin, udid: "den" }),
    ]);
    expect(await readValue({ key: "DeviceName" }, { ...search, via: "remote" })).toBe("Den");
    expect(await listDevices(search)).toMatchObject([{ udid: tv.udid, name: "Den", paired: true }]);
    expect(stranger.requests).toEqual([]);
  });
});

describe("Bonjour", () => {
  async function announced(options) {
    const { phone } = await phoneWith(options);
    const bonjour = await loopbackBonjour();
    onTestFinished(bonjour.close);
    await bonjour.publishRemote(phone);
    return { phone, discover: true, mdns: bonjour.browserOptions };
  }

  it("leads to no pairing with a device that shows no PIN", async () => {
    const search = await announced({ kind: "apple-tv", productType: "iPhone15,4", pin: "000000" });
    await expect(pair({ ...search, remote: true })).rejects.toEqual(failure("DEVICE_NOT_READY", /no PIN/));
  });

  it("lists neither an impostor nor a device with a damaged record, and says so", async () => {
    const { phone, ...search } = await announced();
    await pair({ remote: true });
    phone.settings.impostor = true;
    phone.unplug("usb");
    writeFileSync(remotePairingPath("0".repeat(40)), "{");
    const keptOpen = vi.spyOn(search.mdns.socket, "close").mockImplementation(() => {});
    onTestFinished(() => keptOpen.mockRestore());
    const warnings = [];
    expect(await listDevices({ ...search, onEvent: ({ message }) => warnings.push(message) })).toEqual([]);
    expect(warnings).toEqual([expect.stringMatching(/damaged/), expect.stringMatching(/impostor/)]);
  });

  it("names Developer Mode when a paired phone does not announce itself", async () => {
    const search = await announced({ advertisesRemotePairing: false });
    await pair({ remote: true });
    await expect(readValue({}, { ...search, via: "remote" })).rejects.toMatchObject({
      code: "NO_DEVICE",
      hint: expect.stringMatching(/Developer Mode/),
    });
  });
});
