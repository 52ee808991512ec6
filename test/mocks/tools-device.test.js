import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { createRequire } from "node:module";
import { createServer } from "node:net";
import { describe, expect, test, vi } from "vitest";
import { lacksTool } from "../support/needs.js";
import { simulate, simulateWith } from "../support/simulator.js";
import { dial } from "./host.js";

const TOOLS = ["idevice_id", "idevicepair", "ideviceinfo", "idevicesyslog", "idevicediagnostics", "iproxy"];
const PATIENTLY = { timeout: 60_000 };

describe.skipIf(lacksTool(...TOOLS))("libimobiledevice", () => {
  test("lists phones on USB and on the network, also through TCP", async () => {
    const { sim, tool } = await simulateWith({ tcp: true, phones: [{}, { connection: "network" }] });
    expect((await tool("idevice_id", ["-l"])).stdout).toBe(`${sim.phones[0].udid}\n`);
    expect((await tool("idevice_id", ["-n"])).stdout).toBe(`${sim.phones[1].udid}\n`);
  });

  test("pairs once Trust is tapped, validates and unpairs", async () => {
    const { sim, phone, tool } = await simulate({ paired: false, trust: "wait" });
    expect((await tool("idevicepair", ["pair"])).stdout).toContain("accept the trust dialog");
    phone.tapTrust();
    expect((await tool("idevicepair", ["pair"])).stdout).toContain("SUCCESS");
    expect([...sim.pairRecords.keys()]).toEqual([phone.udid]);
    expect((await tool("idevicepair", ["validate"])).stdout).toContain("SUCCESS");
    expect((await tool("idevicepair", ["unpair"])).stdout).toContain("SUCCESS");
    expect(phone.pairings.hostIds).toEqual([]);
    expect(sim.violations).toEqual([]);
  });

  test.each([
    [{ trust: "deny" }, "denied the trust dialog"],
    [{ locked: true }, "passcode is set"],
  ])("cannot pair with %o", async (options, words) => {
    const { tool } = await simulate({ paired: false, ...options });
    expect((await tool("idevicepair", ["pair"])).stdout).toContain(words);
  });

  test("reads more values in a session than outside one", async () => {
    const { sim, tool } = await simulate({ name: "Kitchen ☕" });
    const simple = (await tool("ideviceinfo", ["--simple"])).stdout;
    expect(simple).toContain("DeviceName: Kitchen ☕");
    expect(simple).not.toContain("SerialNumber");
    expect((await tool("ideviceinfo")).stdout).toContain("SerialNumber: SIM");
    const battery = ["-q", "com.apple.mobile.battery", "-k", "BatteryCurrentCapacity"];
    expect((await tool("ideviceinfo", battery)).stdout).toBe("87\n");
    expect(sim.violations).toEqual([]);
  });

  test("follows the system log", async () => {
    const { sim, phone, startTool } = await simulate();
    const syslog = startTool("idevicesyslog", ["--no-colors", "-p", "locationd"]);
    await vi.waitFor(() => expect(phone.syslog.readers).toBe(1), PATIENTLY);
    phone.syslog.emit("left out", "SpringBoard");
    phone.syslog.emit("found a fix", "locationd");
    await syslog.waitFor(/locationd\[\d+\] <Notice>: found a fix/);
    expect(syslog.output()).not.toContain("left out");
    expect(sim.violations).toEqual([]);
  });

  test("reads diagnostics, restarts and shuts down", async () => {
    const { sim, phone, tool } = await simulate();
    expect((await tool("idevicediagnostics", ["diagnostics", "GasGauge"])).stdout).toContain("CycleCount");
    await tool("idevicediagnostics", ["restart"]);
    await tool("idevicediagnostics", ["shutdown"]);
    await vi.waitFor(() => expect(phone.powerEvents).toEqual(["restart", "shutdown"]), PATIENTLY);
    expect((await tool("idevice_id", ["-l"])).stdout).toBe("");
    expect(sim.violations).toEqual([]);
  });

  test("relays a device port", async () => {
    const { phone, startTool } = await simulate();
    phone.listen(2222, (socket) => socket.pipe(socket));
    const placeholder = createServer().listen(0, "127.0.0.1");
    await once(placeholder, "listening");
    const { port } = placeholder.address();
    await once(placeholder.close(), "close");
    const iproxy = startTool("stdbuf", ["-oL", "iproxy", "-s", "127.0.0.1", `${port}:2222`]);
    await iproxy.waitFor(/waiting for connection/);
    const peer = dial({ host: "127.0.0.1", port });
    const sent = randomBytes(3_000_000);
    peer.socket.write(sent);
    expect((await peer.reader.read(sent.length)).equals(sent)).toBe(true);
    peer.socket.destroy();
  });
});

test("the usbmux package sees a phone come and go, and opens a tunnel", async () => {
  const { sim, phone } = await simulate();
  const usbmux = createRequire(import.meta.url)("usbmux");
  usbmux.address = sim.endpoint;
  phone.listen(22, (socket) => socket.on("data", (data) => socket.write(`${data}!`)));
  const listener = usbmux.createListener();
  expect(await once(listener, "attached")).toEqual([phone.udid]);
  const tunnel = await usbmux.getTunnel(22);
  tunnel.write("hello");
  expect(String(await once(tunnel, "data"))).toBe("hello!");
  phone.unplug();
  expect((await Promise.all([once(listener, "detached"), once(tunnel, "close")]))[0]).toEqual([phone.udid]);
  listener.destroy();
  expect(sim.violations).toEqual([]);
});
