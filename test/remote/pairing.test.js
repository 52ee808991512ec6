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
  ])("by USB with %j opens the remote tunnel, and is kept", async (options) => {
    const { phone, sim, pair, name } = await device(options);
    expect(await pair({ askPin: undefined })).toMatchObject({ udid: phone.udid, alreadyPaired: false });
    expect(await name()).toBe(phone.name);
    const path = remotePairingPath(phone.udid);
    const [{ unlockKey }] = phone.remote.hosts.values();
    expect(JSON.parse(readFileSync(path)).unlockKey).toBe(unlockKey.toString("base64"));
    expect([path, dirname(path)].map((each) => statSync(each).mode & 0o777)).toEqual([0o600, 0o700]);
    expect(await pair()).toMatchObject({ alreadyPaired: true });
    expect([phone.remote.hosts.size, sim.violations]).toEqual([1, []]);
  });

  it("takes an Apple TV's PIN as it is typed, and then knows it by name", async () => {
    const { phone, sim, pair, name } = await appleTv({ name: "Living Room" });
    expect(await pair({ askPin: async () => "\uFEFF314 159\r" })).toMatchObject({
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
