import { once } from "node:events";
import { setTimeout } from "node:timers/promises";
import { Bonjour } from "bonjour-service";
import { expect, onTestFinished, test } from "vitest";
import { loopbackBonjour } from "../../mocks/index.js";
import { authTag } from "../../mocks/phone/wifi.js";
import { simulate, simulateWith } from "../support/simulator.js";
import { BackupHost } from "./backup-host.js";
import { Host, listDevices } from "./host.js";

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
    await beating(host);
    expect(await host.backup()).toBe(0);
    expect(host.hashes()).toEqual(phone.expectedBackup());
  },
);

test("the phone listens on loopback only", async () => {
  const { phone } = await simulate();
  await expect(phone.wifi.listen({ host: "example.invalid" })).rejects.toThrow("loopback only");
});

async function beating(host) {
  const heartbeat = await host.service("com.apple.mobile.heartbeat");
  expect(await heartbeat.receive()).toMatchObject({ Command: "Marco" });
  heartbeat.send({ Command: "Polo" });
  return heartbeat;
}

/** A service that has answered, and so is not about to be shut. */
async function liveService(host) {
  const syslog = await host.service("com.apple.syslog_relay");
  await syslog.reader.need(1);
  return syslog;
}

test("over the network a service lives as long as the heartbeat that it began under", async () => {
  const { sim, phone } = await simulate({ wifi: true });
  const direct = new Host(sim, phone, await phone.wifi.listen());
  const overUsb = await liveService(new Host(sim));
  await (await direct.service("com.apple.afc")).closed;
  const [first, underFirst] = [await beating(direct), await liveService(direct)];
  const [second, underSecond] = [await beating(direct), await liveService(direct)];
  await Promise.all([first.closed, underFirst.closed]);
  second.socket.destroy();
  await underSecond.closed;
  phone.settings.heartbeatMs = 50;
  await (await direct.service("com.apple.mobile.heartbeat")).closed;
  expect(overUsb.socket.destroyed).toBe(false);
});

test("sleep is announced, and closes every service", async () => {
  const { sim, phone } = await simulate({ wifi: true });
  const direct = new Host(sim, phone, await phone.wifi.listen());
  const [heartbeat, service] = [await beating(direct), await liveService(direct)];
  phone.power.sleep();
  expect(await heartbeat.receive()).toEqual({ Command: "SleepyTime" });
  await service.closed;
});

test("netmuxd drops a phone whose heartbeat a host takes", async () => {
  const { sim, phone } = await simulateWith({
    netmuxd: true,
    phones: [{ paired: true, connection: "network" }],
  });
  const service = await liveService(new Host(sim, phone, "Network"));
  await beating(new Host(sim, phone, await phone.wifi.listen()));
  await service.closed;
  expect(await listDevices(sim)).toEqual([]);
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
  const { sim, phone } = await simulate({ wifi: true, iosVersion: "26.4" });
  const network = await loopbackBonjour();
  onTestFinished(network.close);
  const withdraw = await network.publish(phone);
  const browser = new Bonjour(network.browserOptions).find({ type: "apple-mobdev2" });
  const [{ addresses, port, txt }] = await once(browser, "up");
  expect({ host: addresses.join(), port }).toEqual(phone.wifi.address);
  expect(txt.authTag).toBe(authTag(new Host(sim).record.HostID, txt.identifier));
  await Promise.all([once(browser, "down"), withdraw()]);
});
