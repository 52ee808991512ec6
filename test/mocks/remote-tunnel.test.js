import { readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { Uuid } from "../../mocks/remote/rsd/xpc.js";
import { FLAG } from "../../mocks/remote/tunnel/packets.js";
import { seededBytes } from "../../mocks/seeded.js";
import { lacksSamples, samplePath } from "../support/needs.js";
import { simulate } from "../support/simulator.js";
import { Host } from "./host.js";
import { openTunnel, PROXY } from "./remote-host.js";

const PORT = 7000;
const BACKUP = "com.apple.mobilebackup2";
const TRUSTED = "com.apple.mobile.lockdown.remote.trusted";

async function tunnelled(options = {}, onSocket = (socket) => socket.pipe(socket)) {
  const { sim, phone } = await simulate({ personal: false, ...options });
  phone.listen(PORT, onSocket);
  const host = new Host(sim, phone, options.connection === "network" ? "Network" : "USB");
  return { sim, phone, host, seen: phone.remote.seen, tunnel: await openTunnel(await host.service(PROXY)) };
}

test("there is no tunnel before iOS 17.4", async () => {
  await expect(tunnelled({ iosVersion: "17.3.1" })).rejects.toThrow("InvalidService");
});

test.skipIf(lacksSamples())(
  "the tunnel's answer and the directory have the shape of a real phone's",
  async () => {
    const sample = (name) => JSON.parse(readFileSync(samplePath("remote-xpc", name)));
    const shape = (value) =>
      JSON.stringify(value, (_, item) => (typeof item === "object" ? item : typeof item));
    const { tunnel } = await tunnelled();
    expect(shape(tunnel.granted)).toBe(shape(sample("cdtunnel-response.json")));
    const [ours, real] = [await (await tunnel.rsd()).directory(), sample("rsd-ios18-trusted.json")];
    expect(Object.keys(ours)).toEqual(Object.keys(real));
    expect(ours.MessagingProtocolVersion).toBe(BigInt(real.MessagingProtocolVersion));
    expect(Object.keys(real.Properties)).toEqual(expect.arrayContaining(Object.keys(ours.Properties)));
    for (const [name, { Properties }] of Object.entries(ours.Services))
      expect([name, Properties.UsesRemoteXPC]).toEqual([name, real.Services[name].Properties.UsesRemoteXPC]);
  },
);

describe("TCP", () => {
  test("a closed port is reset, and a wrong checksum is a violation", async () => {
    const { sim, tunnel } = await tunnelled({ strayPackets: true });
    const damaged = tunnel.packet({ port: PORT, flags: FLAG.syn });
    damaged[44] ^= 1;
    tunnel.peer.socket.write(damaged);
    tunnel.send({ port: 1, flags: FLAG.syn });
    expect(await tunnel.next()).toMatchObject({ sourcePort: 1, flags: FLAG.reset | FLAG.ack, ack: 2 });
    expect(sim.violations).toEqual(["tunnel: a TCP checksum is wrong"]);
  });

  test("segments that come out of order or twice are delivered once, in order", async () => {
    let text = "";
    const { tunnel } = await tunnelled({}, (socket) => socket.on("data", (bytes) => (text += bytes)));
    const shared = await tunnel.handshake(PORT);
    const acks = [];
    for (const [sequence, letters] of [
      [5, "ef"],
      [3, "cd"],
      [1, "abc"],
      [1, "ab"],
    ]) {
      tunnel.send({ ...shared, sequence, payload: Buffer.from(letters) });
      acks.push((await tunnel.next()).ack);
    }
    expect([text, acks]).toEqual(["abcdef", [1, 1, 7, 7]]);
  });

  test("it sends again what is not acknowledged, and probes a closed window", async () => {
    const { tunnel, seen } = await tunnelled({}, (socket) => socket.write("abcdef"));
    const shared = await tunnel.handshake(PORT, 2);
    const text = async () => (await tunnel.next()).payload.toString();
    const textAfter = async (repeated) => {
      const next = await text();
      return next === repeated ? textAfter(repeated) : next;
    };
    expect([await text(), await text()]).toEqual(["ab", "ab"]);
    tunnel.send({ ...shared, ack: shared.ack + 2, window: 0 });
    expect([await textAfter("ab"), seen.windowProbes]).toEqual(["c", 1]);
    tunnel.send({ ...shared, ack: shared.ack + 3, window: 100 });
    expect(await textAfter("c")).toBe("def");
  });

  test("its window closes while a service does not read, and opens when it does", async () => {
    let served;
    const { sim, tunnel } = await tunnelled({ tcpWindow: 1000 }, (socket) => (served = socket));
    const shared = await tunnel.handshake(PORT);
    tunnel.send({ ...shared, payload: Buffer.alloc(1000) });
    expect(await tunnel.next()).toMatchObject({ ack: 1001, window: 0 });
    tunnel.send({ ...shared, sequence: 1001, payload: Buffer.alloc(10) });
    expect(await tunnel.next()).toMatchObject({ ack: 1001, window: 0 });
    expect(sim.violations).toEqual(["tunnel: bytes were sent beyond the window"]);
    served.resume();
    expect(await tunnel.next()).toMatchObject({ ack: 1001, window: 1000 });
  });

  test("it resets a connection whose keep-alive probes go unanswered", async () => {
    const { tunnel } = await tunnelled({ keepAliveMs: 50 });
    const { ack } = await tunnel.handshake(PORT);
    for (let probes = 0; probes < 5; probes++)
      expect(await tunnel.next()).toMatchObject({ sequence: ack - 1 });
    expect((await tunnel.next()).flags & FLAG.reset).toBeTruthy();
  });

  test("all arrives despite loss and reordering, also after the service has closed its socket", async () => {
    const bytes = seededBytes(300_001, "download");
    const lossy = { tunnelMtu: 1280, dropsToHost: 0.01, reordersToHost: 0.01 };
    const { tunnel, seen } = await tunnelled(lossy, (socket) => socket.write(bytes, () => socket.destroy()));
    const { reader } = await tunnel.connect(PORT);
    expect((await reader.read(bytes.length)).equals(bytes)).toBe(true);
    await expect(reader.read(1)).rejects.toMatchObject({ code: "CONNECTION_LOST" });
    expect(Math.min(seen.dropped, seen.reordered, seen.retransmissions)).toBeGreaterThan(0);
  });

  test("a write several times the size of its buffer arrives whole", async () => {
    const bytes = seededBytes(7_000_001, "large");
    const { tunnel } = await tunnelled({}, (socket) => socket.end(bytes));
    const { reader } = await tunnel.connect(PORT);
    expect((await reader.read(bytes.length)).equals(bytes)).toBe(true);
  });

  test("a large TLS record is noted, and can be held until a small one comes", async () => {
    const { tunnel, seen } = await tunnelled({ holdsLargeRecords: true });
    const { socket, reader } = await tunnel.connect(PORT);
    await new Promise((resolve) => tunnel.peer.socket.write("", resolve));
    socket.write(Buffer.alloc(9000));
    await expect.poll(() => seen.largestRecord).toBe(9060);
    expect(seen.largestSegment).toBe(0);
    socket.write("!");
    expect((await reader.read(9001)).at(-1)).toBe(33);
    expect(seen).toMatchObject({ largestPacket: 9060, largestSegment: 9000 });
  });

  test.each([
    ["on request", {}, (phone) => phone.remote.breakTunnels()],
    ["with the cable", {}, (phone) => phone.unplug()],
    ["after so many bytes", { tunnelDiesAfter: 500 }, (_, socket) => socket.write(Buffer.alloc(1000))],
  ])("a tunnel dies %s, and its services with it", async (_, options, strike) => {
    const served = [];
    const { phone, tunnel } = await tunnelled(options, (socket) => served.push(socket));
    await tunnel.connect(PORT);
    await expect.poll(() => served.length).toBe(1);
    strike(phone, served[0]);
    await tunnel.peer.closed;
    await expect.poll(() => [served[0].destroyed, phone.remote.tunnels.size]).toEqual([true, 0]);
  });
});

describe("the directory", () => {
  test("keeps to the host's window, and leaves out what it is told to", async () => {
    const { sim, tunnel } = await tunnelled({
      extraServices: 500,
      unlistedServices: ["com.apple.afc"],
      rsdChatter: true,
    });
    const rsd = await tunnel.rsd(1000);
    const { Services } = await rsd.directory();
    expect(Math.max(...rsd.sizes)).toBeLessThanOrEqual(1000);
    expect(rsd.sizes.reduce((sum, size) => sum + size)).toBeGreaterThan(65_535);
    expect(["com.apple.afc", BACKUP].map((name) => `${name}.shim.remote` in Services)).toEqual([false, true]);
    expect(sim.violations).toEqual([]);
  });

  test("a second connection ends the first, and from iOS 27.2 another UUID closes the ports", async () => {
    const { phone, tunnel } = await tunnelled({ iosVersion: "27.2" });
    const introduce = async (digit) => {
      const rsd = await tunnel.rsd();
      tunnel.directory = await rsd.directory();
      rsd.message(1, 0x101, {
        MessageType: "Handshake",
        MessagingProtocolVersion: 7n,
        UUID: new Uuid(digit.repeat(32)),
      });
      await expect.poll(() => phone.requests.at(-1).body.UUID).toBe(digit.repeat(32));
      return rsd;
    };
    const first = await introduce("1");
    await tunnel.checkIn(TRUSTED);
    await introduce("2");
    await expect(first.directory()).rejects.toMatchObject({ code: "CONNECTION_LOST" });
    await expect(tunnel.checkIn(TRUSTED)).rejects.toThrow("refused");
  });

  test.each(["usb", "network"])("by %s, lockdown gives values after a check-in", async (connection) => {
    const { sim, tunnel } = await tunnelled({ connection });
    const ask = async (name) => (await tunnel.checkIn(name)).ask({ Request: "GetValue", Key: "TimeZone" });
    expect(await ask(TRUSTED)).toMatchObject({ Value: "UTC" });
    expect(await ask("com.apple.mobile.lockdown.remote.untrusted")).toMatchObject({ Error: "GetProhibited" });
    expect(sim.violations).toEqual([]);
  });

  test("a check-in takes the bag that the settings name, and for backups only", async () => {
    const { sim, phone, host, tunnel, seen } = await tunnelled();
    const checkIn = (name = BACKUP) => tunnel.checkIn(`${name}.shim.remote`, host.record.EscrowBag);
    await expect(checkIn()).rejects.toThrow("EscrowLocked");
    phone.settings.checkInBag = "either";
    expect((await (await checkIn()).receive())[0]).toBe("DLMessageVersionExchange");
    phone.settings.checkInErrors = { [BACKUP]: "PasswordProtected" };
    await expect(checkIn()).rejects.toThrow("PasswordProtected");
    await expect(checkIn("com.apple.afc")).rejects.toMatchObject({ code: "CONNECTION_LOST" });
    expect(seen.checkIns[0]).toEqual({ service: BACKUP, bag: "lockdown" });
    expect(sim.violations).toEqual(["afc: the escrow bag was sent for com.apple.afc"]);
  });
});
