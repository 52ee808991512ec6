import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { describe, expect, it, onTestFinished } from "vitest";
import { listDevices } from "../../src/jobs/devices/list.js";
import { buildXmlPlist } from "../../src/plist/build.js";
import { parsePlist } from "../../src/plist/parse.js";
import { usbmuxAddress } from "../../src/usbmux/address.js";
import { Usbmux } from "../../src/usbmux/client.js";
import { hostOfSockaddr } from "../../src/usbmux/sockaddr.js";
import { watchDevices } from "../../src/usbmux/watcher.js";
import { failure } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";
import { simulate, simulateWith } from "../support/simulator.js";

function packet(message, { length, version = 1 } = {}) {
  const body = Buffer.isBuffer(message) ? message : buildXmlPlist(message);
  return Buffer.concat([Buffer.from(Uint32Array.of(length ?? 16 + body.length, version, 8, 1).buffer), body]);
}

const OK = packet({ MessageType: "Result", Number: 0 });
const attached = (DeviceID, SerialNumber) =>
  packet({ MessageType: "Attached", DeviceID, Properties: { ConnectionType: "USB", SerialNumber } });

/** A daemon that answers each connection's request with `answer`. */
async function daemon(answer) {
  const path = join(scratch(), "mux");
  const server = createServer((socket) =>
    socket.on("error", () => {}).once("data", (bytes) => answer(socket, bytes)),
  );
  await once(server.listen(path), "listening");
  onTestFinished(() => void server.close());
  return new Usbmux({ usbmuxd: path });
}

describe("the usbmuxd address", () => {
  it.each([
    ["", "linux", { path: "/var/run/usbmuxd" }],
    [" ", "darwin", { path: "/var/run/usbmuxd" }],
    [undefined, "win32", { host: "127.0.0.1", port: 27015 }],
    ["UNIX:/tmp/a:b", "linux", { path: "/tmp/a:b" }],
    ["unix:///tmp/mux", "linux", { path: "/tmp/mux" }],
    ["/tmp/mux", "linux", { path: "/tmp/mux" }],
    ["tcp://localhost:5000", "linux", { host: "localhost", port: 5000 }],
    ["[::1]:27015", "linux", { host: "::1", port: 27015 }],
  ])("%j on %s is understood", (value, platform, expected) => {
    expect(usbmuxAddress(value, platform)).toEqual(expected);
  });

  it.each(["host:port", "host:70000", "UNIX:", "tcp://host"])("%j is refused", (value) => {
    expect(() => usbmuxAddress(value)).toThrow(failure("INVALID_ARGUMENT", /USBMUXD_SOCKET_ADDRESS/));
  });

  it("may be a TCP port", async () => {
    await simulateWith({ tcp: true, phones: [{}] });
    expect(await listDevices()).toHaveLength(1);
  });
});

describe("the usbmuxd client", () => {
  it("reads events across any split of the bytes, and passes over those it does not know", async () => {
    const unknown = [
      packet({ MessageType: "Paired", DeviceID: 1 }),
      packet({ MessageType: "Novel" }),
      attached(9, "../x"),
    ];
    const bytes = Buffer.concat([
      OK,
      attached(1, "aa"),
      ...unknown,
      packet({ MessageType: "Detached", DeviceID: 1 }),
    ]);
    let cuts;
    const usbmux = await daemon(async (socket) => {
      for (const [i, cut] of cuts.entries()) {
        socket.write(bytes.subarray(cuts[i - 1] ?? 0, cut));
        await new Promise((resolve) => setTimeout(resolve, 1));
      }
    });
    await fc.assert(
      fc.asyncProperty(fc.array(fc.nat(bytes.length), { maxLength: 8 }), async (positions) => {
        cuts = [...positions.sort((a, b) => a - b), bytes.length];
        const seen = [];
        for await (const event of usbmux.listen()) if (seen.push(event.type) === 2) break;
        expect(seen).toEqual(["attached", "detached"]);
      }),
      { numRuns: 60 },
    );
  });

  it("swaps the port's bytes, and keeps what arrives together with the result", async () => {
    let request;
    const usbmux = await daemon((socket, bytes) => {
      request = parsePlist(bytes.subarray(16));
      socket.end(Buffer.concat([OK, Buffer.from("SSH-2.0")]));
    });
    expect(await text(await usbmux.connect(3, 62078))).toBe("SSH-2.0");
    expect(request).toMatchObject({
      MessageType: "Connect",
      DeviceID: 3,
      PortNumber: 32498,
      kLibUSBMuxVersion: 3,
    });
  });

  it("waits its turn at a daemon that queues only a few connections", async () => {
    const path = join(scratch(), "mux");
    const server = createServer((socket) => socket.once("data", () => socket.end(packet({ BUID: "host" }))));
    await once(server.listen({ path, backlog: 2 }), "listening");
    onTestFinished(() => void server.close());
    const usbmux = new Usbmux({ usbmuxd: path });
    expect(await Promise.all(Array.from({ length: 30 }, () => usbmux.readBuid()))).toEqual(
      Array(30).fill("host"),
    );
  });

  it.each([
    ["an oversized frame", packet({}, { length: 0xffffffff }), "PROTOCOL_ERROR"],
    ["a frame shorter than its header", packet({}, { length: 4 }), "PROTOCOL_ERROR"],
    ["the binary protocol", packet({}, { version: 0 }), "PROTOCOL_ERROR"],
    ["a malformed plist", packet(Buffer.from("<plist><dict>")), "PROTOCOL_ERROR"],
    ["a result in place of the list", packet({ MessageType: "Result", Number: 1 }), "PROTOCOL_ERROR"],
    ["half a frame", OK.subarray(0, 30), "CONNECTION_LOST"],
  ])("ends with an error on %s", async (_, bytes, code) => {
    const usbmux = await daemon((socket) => socket.end(bytes));
    await expect(usbmux.listPhones()).rejects.toEqual(failure(code));
  });

  it.each([
    ["10020000c0a80117", "192.168.1.23"],
    ["02000000c0a801170000000000000000", "192.168.1.23"],
    ["1c1e000000000000fe80000000000000000000000000000104000000", "fe80:0:0:0:0:0:0:1%4"],
    ["0a00000000000000fd00000000000000000000000000000204000000", "fd00:0:0:0:0:0:0:2"],
    ["1700000000000000fd00", undefined],
  ])("reads the sockaddr %s", (hex, host) => expect(hostOfSockaddr(Buffer.from(hex, "hex"))).toBe(host));
});

describe("listing phones", () => {
  it("gives one entry for a phone on both USB and Wi-Fi, under its canonical UDID", async () => {
    const { phone } = await simulate({ connection: "both", listedWithoutDash: true, name: "Kitchen 📱" });
    expect(await listDevices()).toEqual([
      {
        udid: phone.udid,
        name: "Kitchen 📱",
        connection: "usb",
        productType: "iPhone15,4",
        iosVersion: "18.5",
        paired: true,
      },
    ]);
  });

  it("names phones that are not paired, or no longer, without asking them for trust", async () => {
    const { sim } = await simulate({ paired: false, locked: true }, {}, { restoreMode: true, paired: false });
    sim.phones[1].pairings.forget("tls");
    expect((await listDevices()).map(({ name, paired }) => [name !== null, paired])).toEqual([
      [true, false],
      [true, false],
      [false, false],
    ]);
    expect(sim.phones.flatMap(({ requests }) => requests).map(({ name }) => name)).not.toContain("Pair");
  });
});

describe("the device watcher", () => {
  it("follows a phone between USB and Wi-Fi, and across a restart of usbmuxd", async () => {
    const { sim, phone } = await simulate({ wifi: true });
    const seen = [];
    const watcher = watchDevices().on("warning", () => seen.push("warning"));
    onTestFinished(() => watcher.close());
    for (const event of ["attached", "changed", "detached"]) {
      watcher.on(event, ({ connection }) => seen.push(`${event} ${connection}`));
    }
    await once(watcher, "attached");
    phone.plug("network");
    phone.unplug("usb");
    await once(watcher, "changed");
    await Promise.all([sim.stopDaemon(), once(watcher, "warning")]);
    await Promise.all([sim.startDaemon(), once(watcher, "attached")]);
    expect(seen).toEqual([
      "attached usb",
      "changed network",
      "detached network",
      "warning",
      "attached network",
    ]);
    expect(watcher.devices).toEqual([{ udid: phone.udid, connection: "network" }]);
  });
});
