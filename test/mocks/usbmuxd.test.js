import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { expect, test, vi } from "vitest";
import { startSimulator } from "../../mocks/index.js";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { simulate } from "../support/simulator.js";
import { askMux, dial, Host, listDevices } from "./host.js";

test("a listener sees each plug with a new DeviceID", async () => {
  const { sim, phone } = await simulate();
  const listener = dial(sim.endpoint);
  expect(await listener.askMux({ MessageType: "Listen" })).toEqual({ MessageType: "Result", Number: 0 });
  expect(await listener.receiveMux()).toMatchObject({ MessageType: "Attached", DeviceID: 1 });
  phone.unplug();
  phone.plug();
  expect(await listener.receiveMux()).toEqual({ MessageType: "Detached", DeviceID: 1 });
  expect(await listener.receiveMux()).toMatchObject({ MessageType: "Attached", DeviceID: 2 });
  expect(await listener.askMux({ MessageType: "ReadBUID" })).toMatchObject({ Number: 1 });
  expect(sim.violations).toEqual(["usbmuxd: a request came on a listening socket"]);
});

test.each([
  ["linux", "0200"],
  ["bsd", "1002"],
])("a network entry has the %s layout", async (sockaddr, family) => {
  const { sim, phone } = await simulate({ connection: "both", sockaddr, listedWithoutDash: true });
  const [network, usb] = await listDevices(sim);
  expect(network.NetworkAddress.toString("hex", 0, 2)).toBe(family);
  expect(network.NetworkAddress.subarray(4, 8).join(".")).toBe(phone.wifi.host);
  expect(usb).toMatchObject({ ConnectionType: "USB", SerialNumber: phone.udid.replace("-", "") });
});

test("unplugging ends only the connections made that way", async () => {
  const { sim, phone } = await simulate({ connection: "both" });
  const usb = await new Host(sim).lockdown();
  const network = await new Host(sim, phone, "Network").lockdown();
  phone.unplug("usb");
  await usb.closed;
  expect(await network.ask({ Request: "QueryType" })).toMatchObject({ Type: "com.apple.mobile.lockdown" });
  await vi.waitFor(() => expect(sim.openConnections).toBe(1), { timeout: 60_000 });
});

test("closed ports, unknown phones and unreachable network entries are refused", async () => {
  const { sim, phone } = await simulate({ connection: "both", refusesNetworkConnect: true });
  await expect(new Host(sim).connect(22)).rejects.toThrow("Connect gave 3");
  await expect(new Host(sim, phone, "Network").lockdown()).rejects.toThrow("Connect gave 3");
  expect(await askMux(sim, { MessageType: "Connect", DeviceID: 9, PortNumber: 1 })).toMatchObject({
    Number: 2,
  });
});

test("a port's first bytes come together with the result", async () => {
  const { sim, phone } = await simulate();
  phone.listen(22, (socket) => socket.write("SSH-2.0"));
  const { reader } = await new Host(sim).connect(22);
  expect(String(reader.take(reader.available))).toBe("SSH-2.0");
});

test("a restart keeps the pair records and changes the DeviceIDs", async () => {
  const { sim, phone } = await simulate();
  const lockdown = await new Host(sim).lockdown();
  await sim.stopDaemon();
  await lockdown.closed;
  await expect(listDevices(sim)).rejects.toMatchObject({ code: "CONNECTION_LOST" });
  await sim.startDaemon();
  expect(await listDevices(sim)).toMatchObject([{ DeviceID: 2 }]);
  expect(await askMux(sim, { MessageType: "ReadPairRecord", PairRecordID: phone.udid })).toEqual({
    PairRecordData: sim.pairRecords.get(phone.udid),
  });
});

test("a binary request is a violation", async () => {
  const { sim } = await simulate();
  await expect(dial(sim.endpoint).askMux({ MessageType: "ReadBUID" }, buildBinaryPlist)).rejects.toThrow(
    "lost",
  );
  expect(sim.violations).toEqual(["usbmuxd: a request is not an XML dictionary"]);
});

test("closing removes the private folder", async () => {
  const sim = await startSimulator();
  expect(existsSync(sim.endpoint.path)).toBe(true);
  await sim.close();
  expect(existsSync(dirname(sim.endpoint.path))).toBe(false);
});
