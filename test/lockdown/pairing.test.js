import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { withSession } from "../../src/jobs/devices/connect.js";
import { listDevices } from "../../src/jobs/devices/list.js";
import { pair, unpair } from "../../src/jobs/devices/trust.js";
import { LOCKDOWN_ERRORS, lockdownError } from "../../src/lockdown/errors.js";
import { parsePairRecord } from "../../src/lockdown/pair-record.js";
import { startTls } from "../../src/lockdown/tls.js";
import { buildBinaryPlist } from "../../src/plist/build.js";
import { parsePlist } from "../../src/plist/parse.js";
import { failure, phoneAndStore } from "../support/pulling.js";
import { simulate, simulateWith } from "../support/simulator.js";

const requestsNamed = (phone, wanted) => phone.requests.filter(({ name }) => name === wanted);

describe("pairing", () => {
  it("waits for the phone to be unlocked and for Trust, and says each once", async () => {
    const { phone, sim } = await simulate({ paired: false, locked: true, trust: "wait" });
    const states = [];
    const onEvent = ({ state }) => {
      states.push(state);
      if (state === "waiting-for-unlock") phone.settings.locked = false;
      else phone.tapTrust();
    };
    expect(await pair({ onEvent })).toMatchObject({ udid: phone.udid, paired: true, alreadyPaired: false });
    expect(states).toEqual(["waiting-for-unlock", "waiting-for-trust"]);
    expect(await pair()).toMatchObject({ alreadyPaired: true });
    expect(sim.violations).toEqual([]);
  });

  it("makes the three-certificate chain, sends no private key, and keeps the Wi-Fi address", async () => {
    const { phone, sim } = await simulate({ paired: false });
    await pair();
    const record = parsePlist(sim.pairRecords.get(phone.udid));
    const [root, host, device] = ["Root", "Host", "Device"].map(
      (name) => new X509Certificate(record[`${name}Certificate`]),
    );
    for (const certificate of [root, host, device]) {
      expect(certificate.verify(root.publicKey)).toBe(true);
      expect([certificate.serialNumber, certificate.subject, certificate.issuer]).toEqual([
        "01",
        undefined,
        undefined,
      ]);
      expect(new Date(certificate.validTo).getFullYear()).toBe(new Date().getFullYear() + 10);
    }
    expect(host.publicKey.equals(root.publicKey)).toBe(false);
    expect(record.WiFiMACAddress).toBe(phone.values.get("", "WiFiAddress"));
    expect(String(record.HostPrivateKey)).toMatch(/^-----BEGIN PRIVATE KEY/);
    const asked = phone.requests.map(({ name, body }) => body.Key ?? name);
    expect(asked.indexOf("WiFiAddress")).toBeLessThan(asked.indexOf("Pair"));
    expect(asked).not.toContain("ValidatePair");
    expect(Object.keys(requestsNamed(phone, "Pair")[0].body.PairRecord).join()).not.toMatch(/Private/);
  });

  it("uses a binary record, also one under the daemon's spelling of the UDID", async () => {
    const { phone, sim } = await simulate({ listedWithoutDash: true });
    const [[, stored]] = sim.pairRecords;
    sim.pairRecords.clear();
    sim.pairRecords.set(phone.udid.replace("-", ""), buildBinaryPlist(parsePlist(stored)));
    expect(await pair()).toMatchObject({ udid: phone.udid, alreadyPaired: true });
  });

  it.each([
    ["the phone has forgotten", ({ phone }) => phone.pairings.forget("session")],
    ["fails only in TLS", ({ phone }) => phone.pairings.forget("tls")],
    ["is garbled", ({ sim, phone }) => sim.pairRecords.set(phone.udid, Buffer.from("garbage"))],
  ])("replaces a record that %s", async (_, spoil) => {
    spoil(await simulate());
    await expect(withSession({ pair: false }, async () => {})).rejects.toEqual(failure("NOT_PAIRED"));
    expect(await pair()).toMatchObject({ alreadyPaired: false });
    expect(await pair()).toMatchObject({ alreadyPaired: true });
  });

  it("goes on after the phone drops the connection while it asks", async () => {
    const { phone } = await simulate({ paired: false });
    phone.failRequest({ request: "Pair", action: "drop" });
    expect(await pair()).toMatchObject({ paired: true });
  });

  it("renews a pairing that has no escrow bag, and keeps it if the phone again gives none", async () => {
    const { phone, sim } = await simulate({ escrowBag: false });
    const before = sim.pairRecords.get(phone.udid);
    const events = [];
    expect(await pair({ onEvent: (event) => events.push(event) })).toMatchObject({ alreadyPaired: true });
    expect(events).toEqual([{ event: "warning", message: expect.stringMatching(/no escrow bag/) }]);
    expect(sim.pairRecords.get(phone.udid)).toBe(before);
    phone.settings.escrowBag = true;
    expect(await pair()).toMatchObject({ alreadyPaired: false });
    expect(parsePlist(sim.pairRecords.get(phone.udid)).EscrowBag).toHaveLength(32);
  });

  it("is listed, made and ended through netmuxd", async () => {
    const { phone } = await simulateWith({ netmuxd: true, phones: [{ personal: false }] });
    expect(await listDevices()).toMatchObject([{ name: phone.name, paired: false }]);
    expect(await unpair()).toMatchObject({ wasPaired: false });
    expect(await pair()).toMatchObject({ alreadyPaired: false });
    const events = [];
    expect(await unpair({ onEvent: (event) => events.push(event) })).toMatchObject({ wasPaired: true });
    expect(events).toEqual([{ event: "warning", message: expect.stringMatching(/did not delete/) }]);
    expect(await listDevices()).toMatchObject([{ name: phone.name, paired: false }]);
  });

  it("is no success if the record was not kept", async () => {
    const { sim } = await simulate({ paired: false });
    sim.pairRecords.set = () => {};
    await expect(pair()).rejects.toEqual(failure("NOT_PAIRED"));
  });

  it("is ended on the phone and in usbmuxd by unpair", async () => {
    const { phone, sim } = await simulate();
    const stored = sim.pairRecords.get(phone.udid);
    expect(await unpair()).toEqual({ udid: phone.udid, wasPaired: true });
    expect(await unpair()).toMatchObject({ wasPaired: false });
    sim.pairRecords.set(phone.udid, stored);
    await expect(withSession({ pair: false }, async () => {})).rejects.toEqual(
      failure("NOT_PAIRED", /InvalidHostID/),
    );
  });
});

describe("a session", () => {
  it("sends the escrow bag for mobilebackup2 alone, which then works on a locked phone", async () => {
    const world = await phoneAndStore({ locked: true });
    await world.pull();
    const withBag = requestsNamed(world.phone, "StartService").filter(({ body }) => body.EscrowBag);
    expect(withBag.map(({ body }) => body.Service)).toEqual(["com.apple.mobilebackup2"]);
  });

  it("warns of a pairing without a bag, and goes on", async () => {
    const world = await phoneAndStore({ paired: false, escrowBag: false, serviceTls: false });
    await world.pull();
    expect(world.said("warning")).toEqual([expect.stringMatching(/no escrow bag/)]);
  });

  it("outlives lockdown closing an idle connection, and a session that it calls inactive", async () => {
    const { phone } = await simulate();
    await withSession({}, async (session) => {
      for (const fault of [{ action: "drop" }, { error: "SessionInactive" }]) {
        phone.failRequest({ request: "GetValue", ...fault });
        expect(await session.getValue(undefined, "ProductVersion")).toBe("18.5");
      }
    });
  });

  it("does not hold lockdown open through slow work", async () => {
    const { sim } = await simulate();
    await withSession({}, () => expect.poll(() => sim.openConnections, { timeout: 30_000 }).toBe(0));
  });

  it.each(["malformed", "oversized"])("ends with an error on a %s reply", async (action) => {
    (await simulate()).phone.failRequest({ request: "QueryType", action });
    await expect(pair()).rejects.toEqual(failure("PROTOCOL_ERROR"));
  });

  it("gives up on a TLS handshake that never finishes", async () => {
    const { sim, phone } = await simulate();
    const server = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close());
    const socket = connect(server.address().port, "127.0.0.1");
    await once(socket, "connect");
    vi.useFakeTimers();
    const handshake = startTls(socket, parsePairRecord(sim.pairRecords.get(phone.udid)), false);
    vi.advanceTimersByTime(10_000).useRealTimers();
    await expect(handshake).rejects.toEqual(failure("TIMEOUT", /TLS handshake/));
  });

  it("names each lockdown error and says what to do", () => {
    for (const name of [...Object.keys(LOCKDOWN_ERRORS), "SomethingNew", "constructor"]) {
      expect(lockdownError("GetValue", name)).toMatchObject({
        message: expect.stringContaining(`(${name}).`),
        hint: expect.stringMatching(/^[A-Z].{15,}\.$/),
      });
    }
  });
});
