import { once } from "node:events";
import { setTimeout } from "node:timers/promises";
import { Bonjour } from "bonjour-service";
import { expect, onTestFinished, test } from "vitest";
import { loopbackBonjour } from "../../mocks/index.js";
import { authTag } from "../../mocks/phone/wifi.js";
import { simulate } from "../support/simulator.js";
import { BackupHost } from "./backup-host.js";
import { Host } from "./host.js";

test("the phone answers on Wi-Fi only once that is enabled, and never pairs there", async () => {
  const { sim, phone } = await simulate();
  const direct = new Host(sim, phone, await phone.wifi.listen());
  await expect(direct.session()).rejects.toThrow("lost");
  const Domain = "com.apple.mobile.wireless_lockdown";
  await (await new Host(sim).session()).ask({
    Request: "SetValue",
    Domain,
    Key: "EnableWifiConnections",
    Value: true,
  });
  expect((await (await direct.session()).ask({ Request: "Pair" })).Error).toBe(
    "PairingProhibitedOverThisConnection",
  );
});

test.runIf(process.platform === "linux")(
  "a backup works on the standard port of the listed address",
  async () => {
    const { sim, phone } = await simulate({ wifi: true, heartbeatMs: 60_000 });
    await phone.wifi.listen({ port: 62078 });
    const host = new BackupHost(sim, phone, { host: phone.wifi.host, port: 62078 });
    expect(await host.backup()).toBe(0);
    expect(host.hashes()).toEqual(phone.expectedBackup());
  },
);

test("the phone listens on loopback only", async () => {
  const { phone } = await simulate();
  await expect(phone.wifi.listen({ host: "example.invalid" })).rejects.toThrow("loopback only");
});

test("over the network a service lives as long as the heartbeat is answered", async () => {
  const { sim, phone } = await simulate({ connection: "both", heartbeatMs: 200 });
  const network = new Host(sim, phone, "Network");
  const overUsb = await new Host(sim).service("com.apple.afc");
  const heartbeat = await network.service("com.apple.mobile.heartbeat");
  const afc = await network.service("com.apple.afc");
  for (let beat = 0; beat < 6; beat++) {
    expect(await heartbeat.receive()).toEqual({ Command: "Marco", Interval: 1 });
    heartbeat.send({ Command: "Polo" });
  }
  expect(afc.socket.destroyed).toBe(false);
  await afc.closed;
  expect(overUsb.socket.destroyed).toBe(false);
});

test("a silent phone answers only when it wakes", async () => {
  const { sim, phone } = await simulate({ wifi: true });
  const session = await new Host(sim, phone, await phone.wifi.listen()).session();
  phone.goSilent();
  const reply = session.ask({ Request: "QueryType" });
  await once(phone, "request");
  expect(await Promise.race([reply, setTimeout(50, "silence")])).toBe("silence");
  phone.wake();
  expect(await reply).toMatchObject({ Request: "QueryType" });
});

test("authTag matches a worked example", () => {
  expect(authTag("11111111-2222-3333-4444-555555555555", "AAAAAAAA-BBBB-CCCC-DDDD-EEEEEEEEEEEE")).toBe(
    "Loz05y42aQA=",
  );
});

test("Bonjour finds the phone at its loopback address, and sees it leave", async () => {
  const { sim, phone } = await simulate({ wifi: true });
  const network = await loopbackBonjour();
  onTestFinished(network.close);
  const withdraw = await network.publish(phone);
  const browser = new Bonjour(network.browserOptions).find({ type: "apple-mobdev2" });
  const [{ addresses, port, txt }] = await once(browser, "up");
  expect({ host: addresses.join(), port }).toEqual(phone.wifi.address);
  expect(txt.authTag).toBe(authTag(new Host(sim).record.HostID, txt.identifier));
  await Promise.all([once(browser, "down"), withdraw()]);
});
