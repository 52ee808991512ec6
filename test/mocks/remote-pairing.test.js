import { once } from "node:events";
import { connect } from "node:tls";
import { Bonjour } from "bonjour-service";
import { expect, onTestFinished, test } from "vitest";
import { loopbackBonjour } from "../../mocks/index.js";
import { remoteAuthTag } from "../../mocks/remote/pairing/adverts.js";
import { seededBytes } from "../../mocks/seeded.js";
import { simulate } from "../support/simulator.js";
import { dial, Host, listDevices, Peer } from "./host.js";
import { greet, HOST_ID } from "./pairing-host.js";
import { openTunnel } from "./remote-host.js";

const PSK = seededBytes(32, "psk");
const LISTENER = { key: PSK.toString("base64"), transportProtocolType: "tcp" };
const TV = { kind: "apple-tv", pin: "123456" };

async function device(options = {}) {
  const { sim, phone } = await simulate({ personal: false, ...options });
  const { host, port, pairingPort } = await phone.remote.listen();
  const byLockdown = () =>
    new Host(sim, phone, options.connection ? "Network" : "USB").service(
      "com.apple.dt.remotepairingdeviced.lockdown",
    );
  return {
    sim,
    phone,
    forPairing: async () => greet(pairingPort ? dial({ host, port: pairingPort }) : await byLockdown()),
    forTunnels: () => greet(dial({ host, port })),
  };
}

async function tunnelBy(control, psk = PSK) {
  const { port } = await control.request("createListener", LISTENER);
  const pskCallback = () => ({ psk, identity: "" });
  const socket = connect({
    host: "127.0.0.1",
    port,
    ciphers: "PSK",
    maxVersion: "TLSv1.2",
    pskCallback,
    checkServerIdentity() {},
  });
  await once(socket, "secureConnect");
  return openTunnel(new Peer(socket));
}

test("an iPhone pairs by USB without a prompt, and its unlock key is a bag in the tunnel", async () => {
  const { sim, phone, forPairing, forTunnels } = await device();
  const first = await forPairing();
  const paired = await first.setUp();
  expect(paired).toMatchObject({
    isSigned: true,
    remotepairing_udid: phone.udid,
    altIRK: phone.remote.altIrk,
  });
  expect([first.events, phone.remote.hosts.get(HOST_ID).name]).toEqual([[], "Test host"]);
  const { hostKey } = await first.request("createRemoteUnlockKey");
  await first.peer.closed;

  const control = await forTunnels();
  expect(await control.verify(paired.publicKey)).toBe(true);
  expect(await control.request("createRemoteUnlockKey")).toEqual({ hostKey });
  await (await tunnelBy(control)).checkIn(
    "com.apple.mobilebackup2.shim.remote",
    Buffer.from(hostKey, "base64"),
  );
  expect(phone.remote.seen.checkIns).toEqual([{ service: "com.apple.mobilebackup2", bag: "unlock-key" }]);
  expect(sim.violations).toEqual([]);
});

test("an iPhone that asks for Trust waits for it", async () => {
  const { phone, forPairing } = await device({ asksRemoteConsent: true, trust: "wait" });
  const host = await forPairing();
  const pairing = host.setUp();
  await expect.poll(() => host.events).toEqual(["awaitingUserConsent"]);
  expect(phone.remote.seen.setups).toBe(0);
  phone.tapTrust();
  expect(await pairing).toMatchObject({ isSigned: true });
});

test.each([
  [{ asksRemoteConsent: true, trust: "deny" }, "denied"],
  [{ managed: true }, "management"],
  [{ connection: "network" }, "not allowed"],
  [{ setupError: "back-off" }, "error 3 in M2"],
  [{ iosVersion: "16.7" }, "InvalidService"],
  [{ ...TV, pairingScreen: false }, "not allowed"],
  [{ ...TV, fakesPinProof: true }, "server is not authentic"],
])("with %j a setup fails", async (options, words) => {
  const { phone, forPairing } = await device(options);
  await expect(forPairing().then((host) => host.setUp())).rejects.toThrow(words);
  expect(phone.remote.hosts.size).toBe(0);
});

test("an Apple TV is not on usbmuxd, pairs by its PIN on one port, and makes tunnels on the other", async () => {
  const { sim, phone, forPairing, forTunnels } = await device(TV);
  expect(await listDevices(sim)).toEqual([]);
  await expect((await forTunnels()).setUp("123456")).rejects.toThrow("not allowed");
  const [shown, first] = [once(phone, "pin"), await forPairing()];
  const { publicKey } = await first.setUp("123456");
  expect(await shown).toEqual(["123456"]);
  await expect(first.request("createListener", LISTENER)).rejects.toThrow("not allowed");
  const control = await forTunnels();
  await control.verify(publicKey);
  await expect(control.request("createRemoteUnlockKey")).rejects.toThrow("not supported");
  await expect(tunnelBy(control, Buffer.alloc(32))).rejects.toThrow("bad record mac");
  const { Properties } = await (await (await tunnelBy(control)).rsd()).directory();
  expect(Properties).toMatchObject({ DeviceClass: "AppleTV", UniqueDeviceID: phone.udid });
  expect(sim.violations).toEqual([expect.stringContaining("tunnel: the TLS handshake failed")]);
});

test("after too many wrong PINs even the right one is refused", async () => {
  const host = await (await device({ ...TV, pinTries: 1 })).forPairing();
  await expect(host.setUp("111111")).rejects.toThrow("error 2 in M4");
  await expect(host.setUp("123456")).rejects.toThrow("error 5 in M2");
});

test("a forgotten host fails to verify, and an impostor takes it but signs with another key", async () => {
  const { phone, forPairing, forTunnels } = await device();
  const { publicKey } = await (await forPairing()).setUp();
  const verify = async () => (await forTunnels()).verify(publicKey);
  phone.remote.forget(HOST_ID);
  await expect(verify()).rejects.toThrow("error 2 in M4");
  phone.settings.impostor = true;
  expect(await verify()).toBe(false);
  Object.assign(phone.settings, { impostor: false, refusesVerifyEarly: true });
  await expect(verify()).rejects.toThrow("error 2 in M2");
});

test("Bonjour finds both of an Apple TV's ports, with the tag of its key", async () => {
  const { phone } = await device(TV);
  const network = await loopbackBonjour();
  const browser = new Bonjour(network.browserOptions);
  onTestFinished(() => {
    browser.destroy();
    network.close();
  });
  await network.publishRemote(phone);
  const find = (type) => new Promise((resolve) => browser.find({ type }, resolve));
  const [{ port, txt, addresses }, manual] = await Promise.all(
    ["remotepairing", "remotepairing-manual-pairing"].map(find),
  );
  expect({ host: addresses[0], port, pairingPort: manual.port }).toEqual(phone.remote.address);
  expect(txt.authTag).toBe(remoteAuthTag(phone.remote.altIrk, txt.identifier));
});
