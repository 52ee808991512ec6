import { readFileSync, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { beforeEach, describe, expect, it } from "vitest";
import { pair, unpair } from "../../src/index.js";
import { readValue } from "../../src/jobs/devices/values.js";
import { remotelyPairedUdids, remotePairingPath } from "../../src/lockdown/remote-pairings.js";
import { failure } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";
import { simulate } from "../support/simulator.js";

const PIN = "314159";

beforeEach(() => {
  process.env.XDG_STATE_HOME = scratch();
});

async function device(options) {
  const { phone, sim } = await simulate({ personal: false, ...options });
  const { host, port, pairingPort } = await phone.remote.listen();
  const address = pairingPort && `${host}:${pairingPort}`;
  return {
    phone,
    sim,
    pair: (more) => pair({ remote: true, address, askPin: async () => PIN, ...more }),
    name: (more) => readValue({ key: "DeviceName" }, { via: "remote", address: `${host}:${port}`, ...more }),
  };
}
const appleTv = (options) => device({ kind: "apple-tv", pin: PIN, ...options });

describe("remote pairing", () => {
  it.each([
    { asksRemoteConsent: true, tunnelNeedsControl: true },
    { afterSetup: "close", refusesVerifyEarly: true, pskCiphers: "PSK-AES128-CBC-SHA" },
    { shortSrpKey: true, opackRepeats: true, peerDeviceInfo: false, pskCiphers: "PSK-AES256-CBC-SHA384" },
    { afterSetup: "stay", advertisesRemotePairing: false, pskCiphers: "PSK-AES256-GCM-SHA384" },
  ])("by USB with %j opens the remote tunnel, and is kept", async (options) => {
    const { phone, sim, pair, name } = await device(options);
    expect(await pair({ askPin: undefined })).toMatchObject({ udid: phone.udid, alreadyPaired: false });
    const path = remotePairingPath(phone.udid);
    const [{ unlockKey }] = phone.remote.hosts.values();
    expect(JSON.parse(readFileSync(path)).unlockKey).toBe(unlockKey.toString("base64"));
    expect(await name()).toBe(phone.name);
    expect([path, dirname(path)].map((each) => statSync(each).mode & 0o777)).toEqual([0o600, 0o700]);
    expect(await pair()).toMatchObject({ alreadyPaired: true });
    expect([phone.remote.hosts.size, sim.violations]).toEqual([1, []]);
  });

  it.each([
    ["\uFEFF314 159\r", { afterSetup: "close", peerDeviceInfo: false }],
    ["314-159", { afterSetup: "stay", shortSrpKey: true, opackRepeats: true }],
    [" ３１４\u2013１５９ ", { tunnelNeedsControl: true }],
  ])("takes the PIN %j of an Apple TV with %j, and then knows it by name", async (typed, settings) => {
    const { phone, sim, pair, name } = await appleTv({ name: "Living Room", ...settings });
    expect(await pair({ askPin: async () => typed })).toMatchObject({
      udid: phone.udid,
      name: "Living Room",
    });
    expect([await name({ udid: "living room" }), sim.violations]).toEqual(["Living Room", []]);
    expect(await unpair({ remote: true })).toEqual({ udid: phone.udid, wasPaired: true });
    await expect(name()).rejects.toEqual(failure("NOT_PAIRED"));
  });

  it.each([
    [{ pin: "000001" }, "WRONG_PIN", /did not accept/],
    [{ fakesPinProof: true }, "DEVICE_KEY_MISMATCH", /knows the PIN/],
    [{ setupSignature: "other" }, "DEVICE_KEY_MISMATCH", /signature/],
    [{ setupSignature: "absent" }, "DEVICE_KEY_MISMATCH", /signature/],
    [{ verifySignature: "other" }, "DEVICE_KEY_MISMATCH", /could not sign/],
    [{ kind: "iphone", verifySignature: "absent" }, "DEVICE_KEY_MISMATCH", /could not sign/],
    [{ udid: "../../elsewhere" }, "PROTOCOL_ERROR", /usable UDID/],
    [{ udid: "Den" }, "PROTOCOL_ERROR", /usable UDID/],
    [{ setupError: "back-off" }, "DEVICE_BUSY", /pause/],
    [{ pairingScreen: false }, "DEVICE_NOT_READY", /no new pairing/],
    [{ kind: "iphone", asksRemoteConsent: true, trust: "deny" }, "TRUST_DENIED", /declined/],
    [{ kind: "iphone", asksRemoteConsent: true, trust: "wait" }, "NOT_PAIRED", /Nobody answered/],
    [{ kind: "iphone", iosVersion: "16.7" }, "TUNNEL_UNSUPPORTED", /16\.7/],
  ])("with %j fails with %s, and keeps nothing", async (options, code, message) => {
    const { pair } = await appleTv(options);
    await expect(pair({ trustTimeoutMs: options.trust === "wait" ? 50 : undefined })).rejects.toEqual(
      failure(code, message),
    );
    expect(remotelyPairedUdids()).toEqual([]);
  });

  it("spends no try on a PIN that is missing or too short", async () => {
    const { phone, pair } = await appleTv();
    await expect(pair({ askPin: undefined })).rejects.toEqual(failure("PASSWORD_REQUIRED"));
    await expect(pair({ askPin: async () => "3141" })).rejects.toEqual(failure("WRONG_PIN", /six digits/));
    expect(phone.remote.seen.wrongPins).toBe(0);
  });

  it.each([{ impostor: true }, { verifySignature: "absent" }])(
    "refuses a device with %j, and keeps the true key",
    async (settings) => {
      const { phone, pair, name } = await appleTv();
      await pair();
      const record = readFileSync(remotePairingPath(phone.udid));
      Object.assign(phone.settings, settings);
      for (const attempt of [name, pair])
        await expect(attempt()).rejects.toEqual(failure("DEVICE_KEY_MISMATCH", /impostor/));
      expect([phone.remote.seen.tunnels, readFileSync(remotePairingPath(phone.udid))]).toEqual([0, record]);
    },
  );

  it("does not let another device take a paired one's UDID", async () => {
    const real = await appleTv();
    await real.pair();
    const other = await appleTv({ seed: 9, udid: real.phone.udid });
    await expect(other.pair()).rejects.toEqual(failure("DEVICE_KEY_MISMATCH", /calls itself/));
    await expect(other.name()).rejects.toEqual(failure("NOT_PAIRED", /none that this computer/));
    expect(await real.name()).toBe(real.phone.name);
  });

  it("does not let a device's name stand for another's UDID", async () => {
    const real = await appleTv();
    const { udid } = real.phone;
    const other = await appleTv({ seed: 9, name: udid });
    await real.pair();
    await other.pair();
    await expect(other.name({ udid })).rejects.toEqual(failure("DEVICE_KEY_MISMATCH"));
    await unpair({ remote: true, udid });
    expect(remotelyPairedUdids()).toEqual([other.phone.udid]);
  });

  it("is made and ended only with the device that was asked for", async () => {
    const { phone, pair } = await appleTv({ name: "Den" });
    for (const udid of ["Kitchen", "0".repeat(40)])
      await expect(pair({ udid })).rejects.toEqual(failure("NO_DEVICE", /is "Den".*not kept/));
    expect(remotelyPairedUdids()).toEqual([]);
    await pair({ udid: "den" });
    await expect(unpair({ remote: true, address: "127.0.0.1:1" })).rejects.toEqual(
      failure("INVALID_ARGUMENT"),
    );
    expect(remotelyPairedUdids()).toEqual([phone.udid]);
  });

  it("never takes a damaged record for none over the network", async () => {
    const { phone, pair, name } = await appleTv({ name: "Den" });
    await pair();
    const { udid } = phone;
    writeFileSync(remotePairingPath(udid), "{");
    const other = await appleTv({ seed: 9, udid });
    for (const attempt of [
      other.pair,
      () => name({ udid: "Den" }),
      () => unpair({ remote: true, udid: "Den" }),
    ])
      await expect(attempt()).rejects.toEqual(failure("NOT_PAIRED", /damaged/));
    expect(await unpair({ remote: true, udid })).toEqual({ udid, wasPaired: true });
    await pair();
    expect(await name()).toBe("Den");
  });

  it("with no PIN over the network is warned of", async () => {
    const { pair } = await appleTv({ productType: "iPhone15,4", pin: "000000" });
    const events = [];
    await pair({ onEvent: (event) => events.push(event) });
    expect(events).toEqual([{ event: "warning", message: expect.stringMatching(/no PIN/) }]);
  });

  it("says so when a port makes no tunnels", async () => {
    const { phone, pair, name } = await appleTv();
    await pair();
    const { host, pairingPort } = phone.remote.address;
    await expect(name({ address: `${host}:${pairingPort}` })).rejects.toEqual(
      failure("DEVICE_NOT_READY", /no tunnels/),
    );
  });

  it("is kept, with a warning, if the device cannot be reached to try it", async () => {
    const { phone, pair, name } = await appleTv();
    const { remote } = phone;
    const serve = remote.servePairing.bind(remote);
    const hangUpOnceItIsPaired = async (channel, entrance, host) => {
      if (entrance !== "pin" || remote.hosts.size === 0) await serve(channel, entrance, host);
    };
    remote.servePairing = hangUpOnceItIsPaired;
    const events = [];
    await pair({ onEvent: (event) => events.push(event) });
    expect([await name(), events]).toEqual([
      phone.name,
      [{ event: "warning", message: expect.stringMatching(/could not be tried/) }],
    ]);
  });

  it("can be cancelled while the PIN is awaited", async () => {
    const { pair } = await appleTv();
    const stop = new AbortController();
    const askPin = () => new Promise(() => stop.abort());
    await expect(pair({ askPin, signal: stop.signal })).rejects.toEqual(failure("CANCELLED"));
  });

  it("is made anew after the device forgot it, or its record was damaged", async () => {
    const { phone, pair, name } = await device();
    await pair();
    phone.remote.forget();
    await expect(name()).rejects.toEqual(failure("NOT_PAIRED", /does not trust/));
    await pair();
    const path = remotePairingPath(phone.udid);
    const sound = readFileSync(path, "utf8");
    for (const damaged of ["", sound.slice(0, 100), sound.replace(/(hostPrivateKey": ")..../, "$1")]) {
      writeFileSync(path, damaged);
      await expect(name()).rejects.toMatchObject({
        code: "NOT_PAIRED",
        message: expect.stringContaining(path),
      });
    }
    const events = [];
    await pair({ onEvent: (event) => events.push(event) });
    expect([await name(), events]).toEqual([
      phone.name,
      [{ event: "warning", message: expect.stringContaining(path) }],
    ]);
  });

  it("ends with the usual pairing, and not without it", async () => {
    const { phone, pair } = await device();
    await pair();
    phone.unplug("usb");
    await expect(unpair({ udid: phone.udid })).rejects.toEqual(failure("NO_DEVICE"));
    phone.plug("usb");
    expect(await unpair()).toEqual({ udid: phone.udid, wasPaired: true });
    expect([remotelyPairedUdids(), phone.pairings.hostIds]).toEqual([[], []]);
  });
});
