import { X509Certificate } from "node:crypto";
import { expect, test } from "vitest";
import { certificateFor } from "../../mocks/phone/certificates.js";
import { impostorKey } from "../../mocks/phone/keys.js";
import { simulate } from "../support/simulator.js";
import { Host } from "./host.js";

const BACKUP = "com.apple.mobilebackup2";

function pairRequest({ DeviceCertificate, HostCertificate, RootCertificate, SystemBUID }, more = {}) {
  return {
    Request: "Pair",
    PairRecord: { DeviceCertificate, HostCertificate, RootCertificate, SystemBUID, HostID: "NEW", ...more },
    ProtocolVersion: "2",
    PairingOptions: { ExtendedPairingErrors: true },
  };
}

test("Trust can take a number of polls", async () => {
  const { sim, phone } = await simulate({ trust: 2 });
  const host = new Host(sim);
  const lockdown = await host.lockdown();
  const errors = [];
  for (let i = 0; i < 3; i++) errors.push((await lockdown.ask(pairRequest(host.record))).Error);
  expect(errors).toEqual(["PairingDialogResponsePending", "PairingDialogResponsePending", undefined]);
  expect(phone.pairings.hostIds).toContain("NEW");
});

test("a private key, a certificate for another key and ValidatePair are violations", async () => {
  const { sim, phone } = await simulate();
  const host = new Host(sim);
  const lockdown = await host.lockdown();
  await lockdown.ask(pairRequest(host.record, { RootPrivateKey: host.record.RootPrivateKey }));
  const wrongKey = pairRequest(host.record, { DeviceCertificate: host.record.HostCertificate });
  expect((await lockdown.ask(wrongKey)).Error).toBe("InvalidPairRecord");
  await lockdown.ask({ Request: "ValidatePair" });
  expect(phone.violations.join()).toMatch(/private key.*does not hold the phone's key.*ValidatePair/);
});

test("without a session, values are withheld and services refused", async () => {
  const { sim } = await simulate();
  const lockdown = await new Host(sim).lockdown();
  const errorOf = async (request) => (await lockdown.ask(request)).Error;
  expect(await errorOf({ Request: "GetValue", Key: "SerialNumber" })).toBe("GetProhibited");
  expect(await errorOf({ Request: "SetValue", Key: "DeviceName", Value: "x" })).toBe("SetProhibited");
  expect(await errorOf({ Request: "StartService", Service: BACKUP })).toBe("SessionInactive");
});

test("a session sets values, and lacks unknown ones", async () => {
  const { sim, phone } = await simulate();
  const session = await new Host(sim).session();
  await session.ask({ Request: "SetValue", Key: "DeviceName", Value: "Renamed" });
  expect(phone.name).toBe("Renamed");
  expect((await session.ask({ Request: "GetValue", Key: "toString" })).Error).toBe("MissingValue");
});

test("a forgotten pairing fails at StartSession, or in the handshake", async () => {
  const { sim, phone } = await simulate();
  phone.pairings.forget("tls");
  await expect(new Host(sim).session()).rejects.toMatchObject({ code: "ECONNRESET" });
  phone.pairings.forget();
  await expect(new Host(sim).session()).rejects.toThrow("InvalidHostID");
  expect(sim.violations).toEqual([]);
});

test("a host without a certificate is cut off", async () => {
  const { sim } = await simulate();
  const host = new Host(sim);
  host.record = { HostID: host.record.HostID, SystemBUID: host.record.SystemBUID };
  await (await host.session()).closed;
  expect(sim.violations).toEqual(["lockdown: the host presented no certificate"]);
});

test("a host whose certificate is not signed by its root is cut off", async () => {
  const { sim, phone } = await simulate();
  const host = new Host(sim);
  phone.pairings.find(host.record.HostID).rootCertificate = certificateFor(impostorKey());
  await (await host.session()).closed;
  expect(sim.violations).toEqual(["lockdown: the host's certificate is not from its pairing"]);
});

test("the escrow bag must be the right one, after a first unlock, and for backups only", async () => {
  const { sim, phone } = await simulate();
  const host = new Host(sim);
  await expect(host.service(BACKUP, Buffer.alloc(32))).rejects.toThrow("EscrowLocked");
  await host.service("com.apple.afc", host.record.EscrowBag);
  phone.settings.unlockedSinceBoot = false;
  await expect(host.service(BACKUP, host.record.EscrowBag)).rejects.toThrow("MissingValue");
  expect(sim.violations).toEqual(["lockdown: the escrow bag was sent for com.apple.afc"]);
});

test("a service port takes one connection", async () => {
  const { sim } = await simulate();
  const host = new Host(sim);
  const { Port } = await (await host.session()).ask({ Request: "StartService", Service: "com.apple.afc" });
  await host.connect(Port);
  await expect(host.connect(Port)).rejects.toThrow("Connect gave 3");
});

test("an injected error strikes the request it names, as often as it says", async () => {
  const { sim, phone } = await simulate();
  const host = new Host(sim);
  phone.failRequest({ request: "StartService", where: { Service: BACKUP }, error: "ServiceLimit", times: 2 });
  await host.service("com.apple.afc");
  await expect(host.service(BACKUP)).rejects.toThrow("ServiceLimit");
  await expect(host.service(BACKUP)).rejects.toThrow("ServiceLimit");
  await host.service(BACKUP);
  expect(phone.requests.filter(({ name }) => name === "StartService")).toHaveLength(4);
});

test("restore mode says so, and an idle connection is closed", async () => {
  const { sim, phone } = await simulate({ restoreMode: true });
  const lockdown = await new Host(sim).lockdown();
  expect((await lockdown.ask({ Request: "QueryType" })).Type).toBe("com.apple.mobile.restored");
  phone.settings.lockdownIdleMs = 20;
  await (await new Host(sim).lockdown()).closed;
});

test("an impostor accepts the host but presents another key", async () => {
  const { sim, phone } = await simulate();
  const host = new Host(sim);
  const expected = new X509Certificate(host.record.DeviceCertificate).publicKey;
  const isGenuine = async () =>
    (await host.session()).socket.getPeerX509Certificate().publicKey.equals(expected);
  expect(await isGenuine()).toBe(true);
  phone.settings.impostor = true;
  expect(await isGenuine()).toBe(false);
});
