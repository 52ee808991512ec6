import { createHash } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";
import { buffer, text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { createRelay, openTunnel } from "../../src/index.js";
import { withSessionVia } from "../../src/jobs/devices/door.js";
import { listServices, withTunnel } from "../../src/jobs/devices/tunnel.js";
import { readValue } from "../../src/jobs/devices/values.js";
import { Afc } from "../../src/services/afc.js";
import { followSyslog } from "../../src/services/syslog.js";
import { failure } from "../support/pulling.js";
import { simulate } from "../support/simulator.js";

const via = "tunnel";
const BLOB = createHash("shake128", { outputLength: 1_500_000 }).update("blob").digest();
const phoneWith = (options) => simulate({ personal: false, ...options });
const download = () =>
  withSessionVia({ via }, async (session) => buffer((await Afc.start(session)).read("/blob")));

async function relayTo(devicePort) {
  const relay = createRelay({ via, ports: [{ devicePort, localPort: 0 }] });
  onTestFinished(() => relay.close());
  const warnings = [];
  relay.on("warning", ({ code }) => warnings.push(code));
  const [[{ localPort }]] = await once(relay, "ready");
  return { relay, warnings, dial: () => connect(localPort, "127.0.0.1") };
}

describe("the tunnel", () => {
  it.each([
    {},
    { connection: "network" },
    { echoesOpening: false, windowUpdateFirst: true, rsdChatter: true, http2FrameSize: 7, tunnelMtu: 1280 },
    { extraServices: 15_000, strayPackets: true, iosVersion: "27.2" },
  ])("gives lockdown's values from a phone with %j, and is closed afterwards", async (options) => {
    const { phone, sim } = await phoneWith(options);
    expect(await readValue({ key: "DeviceName" }, { via })).toBe(phone.name);
    await expect.poll(() => phone.remote.tunnels.size).toBe(0);
    expect([phone.remote.seen.rsdConnections, sim.violations]).toEqual([1, []]);
  });

  it.each([40, 100])(
    "sends its whole handshake through an HTTP/2 window of %d bytes",
    async (http2Window) => {
      const { phone, sim } = await phoneWith({ http2Window });
      const heard = () => phone.requests.filter(({ service }) => service === "rsd").map(({ name }) => name);
      await withTunnel({ via }, () => expect.poll(heard).toContain("Handshake"));
      expect(sim.violations).toEqual([]);
    },
  );

  it("gives up on a directory that never lists its services", async () => {
    const { phone } = await phoneWith({ http2FrameSize: 0, keepAliveMs: 5 });
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    onTestFinished(() => vi.useRealTimers());
    const listing = listServices({ via });
    while (phone.remote.seen.keepAlivesAnswered === 0) await sleep(5);
    void vi.advanceTimersByTimeAsync(30_000);
    await expect(listing).rejects.toEqual(failure("TIMEOUT", /list the tunnel's services/));
  });

  it("carries a file both ways in small records, through loss, reordering and a narrow window", async () => {
    const chance = { dropsToHost: 0.01, dropsFromHost: 0.01, reordersToHost: 0.05, reordersFromHost: 0.05 };
    const { phone, sim } = await phoneWith({
      ...chance,
      tcpWindow: 50_000,
      holdsLargeRecords: true,
      losesLargePackets: true,
      holdsLastSegment: true,
    });
    await withSessionVia({ via }, async (session) => (await Afc.start(session)).write("/blob", [BLOB]));
    expect((await download()).equals(BLOB)).toBe(true);
    const { seen } = phone.remote;
    expect([seen.largestSegment, seen.dropped > 0, seen.largestRecord < 1500, sim.violations]).toEqual([
      1340,
      true,
      true,
      [],
    ]);
  });

  it("stalls only the connection of a slow reader", async () => {
    const { phone } = await phoneWith({ keepAliveMs: 50 });
    let written = 0;
    phone.listen(80, (socket) => {
      const pump = () => {
        do written += 65_536;
        while (socket.write(BLOB.subarray(0, 65_536)) && written < 2 ** 28);
      };
      socket.on("drain", pump).on("error", () => {});
      pump();
    });
    phone.listen(81, (socket) => socket.end(BLOB));
    await withTunnel({ via }, async (tunnel) => {
      const slow = await tunnel.connect(80);
      await expect.poll(() => phone.remote.seen.windowProbes, { timeout: 30_000 }).toBeGreaterThan(0);
      expect((await buffer(await tunnel.connect(81))).equals(BLOB)).toBe(true);
      expect(written).toBeLessThan(6 * 2 ** 20);
      slow.resume();
      await expect.poll(() => written, { timeout: 30_000 }).toBeGreaterThan(8 * 2 ** 20);
      slow.destroy();
    });
  });

  it("is refused by an iOS that is too old", async () => {
    await phoneWith({ iosVersion: "17.3" });
    await expect(listServices({ via })).rejects.toEqual(failure("TUNNEL_UNSUPPORTED", /17\.4.*17\.3/));
  });

  it("names a service that is missing, and one that refuses its check-in", async () => {
    const { phone } = await phoneWith({ unlistedServices: ["com.apple.afc"] });
    await expect(download()).rejects.toEqual(failure("NO_SERVICE", /com\.apple\.afc/));
    Object.assign(phone.settings, {
      unlistedServices: [],
      checkInErrors: { "com.apple.afc": "PasswordProtected" },
    });
    await expect(download()).rejects.toEqual(failure("DEVICE_LOCKED"));
  });

  it("lasts while it is idle, and fails its streams once it carries nothing", async () => {
    const { phone, sim } = await phoneWith();
    vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
    onTestFinished(() => vi.useRealTimers());
    await withTunnel({ via }, async (tunnel) => {
      const log = await tunnel.connect("com.apple.syslog_relay");
      for (let round = 0; round < 6; round++) {
        vi.advanceTimersByTime(10_000);
        await sleep(50);
      }
      expect([tunnel.ended.aborted, sim.violations]).toEqual([false, []]);
      phone.remote.breakTunnels("stall");
      vi.advanceTimersByTime(50_000);
      await expect(text(log)).rejects.toEqual(failure("CONNECTION_LOST", /tunnel.*stopped answering/));
    });
  });

  it("fails a file when it dies", async () => {
    const { phone } = await phoneWith({ tunnelDiesAfter: 1_200_000 });
    phone.media.write("/blob", BLOB);
    await expect(download()).rejects.toEqual(failure("CONNECTION_LOST", /tunnel/));
  });

  it.each([
    ["drop", "CONNECTION_LOST"],
    ["malformed", "PROTOCOL_ERROR"],
  ])("fails the log after a %s", async (how, code) => {
    const { phone } = await phoneWith();
    const following = withSessionVia({ via }, async (session) => {
      for await (const _ of followSyslog(session)) phone.remote.breakTunnels(how);
    });
    await expect(following).rejects.toEqual(failure(code, /tunnel/));
  });
});

describe("ports in the tunnel", () => {
  it("open as a stream that closes its tunnel, and that fails when the tunnel dies", async () => {
    const { phone } = await phoneWith();
    phone.listen(22, (socket) => socket.end("hello"));
    expect(await text(await openTunnel(22, { via }))).toBe("hello");
    await expect(openTunnel(9, { via })).rejects.toEqual(failure("CONNECTION_REFUSED"));
    await expect.poll(() => phone.remote.tunnels.size).toBe(0);
    const stream = await openTunnel("com.apple.syslog_relay", { via });
    phone.remote.breakTunnels("drop");
    await expect(text(stream)).rejects.toEqual(failure("CONNECTION_LOST", /tunnel/));
  });

  it("are not opened once that has been cancelled", async () => {
    const { phone } = await phoneWith();
    phone.listen(22, () => {});
    const stop = new AbortController();
    const { tunnels } = phone.remote;
    vi.spyOn(tunnels, "add").mockImplementation((tunnel) => {
      stop.abort();
      return Set.prototype.add.call(tunnels, tunnel);
    });
    await expect(openTunnel(22, { via, signal: stop.signal })).rejects.toEqual(failure("CANCELLED"));
    await expect.poll(() => tunnels.size).toBe(0);
  });

  it("refuse a name without the tunnel, and an unknown way", async () => {
    await expect(openTunnel("com.apple.afc")).rejects.toEqual(failure("INVALID_ARGUMENT", /name/));
    expect(() => createRelay({ ports: [], via: "pigeon" })).toThrow(/pigeon/);
  });

  it("are relayed through one tunnel, half-closed ones included", async () => {
    const { phone } = await phoneWith();
    phone.listen(7, (socket) => socket.pipe(socket));
    const { dial, relay, warnings } = await relayTo(7);
    const sent = Array.from({ length: 20 }, (_, i) => BLOB.subarray(i, 50_000));
    const echoes = await Promise.all(sent.map((bytes) => buffer(dial().end(bytes))));
    expect(echoes.filter((echo, i) => echo.equals(sent[i]))).toHaveLength(20);
    await relay.close();
    await expect.poll(() => phone.remote.tunnels.size).toBe(0);
    expect([phone.remote.seen.tunnels, warnings]).toEqual([1, []]);
  });

  it("reset a relay's client that the phone refuses or resets", async () => {
    const { phone } = await phoneWith();
    const { dial, warnings } = await relayTo(22);
    await expect(text(dial())).rejects.toMatchObject({ code: "ECONNRESET" });
    phone.listen(22, (socket) => socket.once("data", () => socket.destroy(new Error("crashed"))));
    const client = dial();
    client.write("hello");
    await expect(text(client)).rejects.toMatchObject({ code: "ECONNRESET" });
    expect([warnings, phone.remote.seen.tunnels]).toEqual([["CONNECTION_REFUSED"], 1]);
  });

  it("reset a relay's client when the tunnel dies, and serve the next through a new one", async () => {
    const { phone } = await phoneWith();
    phone.listen(22, (socket) => socket.on("error", () => {}).write("hello"));
    const { dial, warnings } = await relayTo(22);
    for (const _ of ["first", "second"]) {
      const client = dial();
      expect(String(await once(client, "data"))).toBe("hello");
      phone.remote.breakTunnels("drop");
      await expect(text(client)).rejects.toMatchObject({ code: "ECONNRESET" });
    }
    expect(warnings).toEqual(["CONNECTION_LOST", "CONNECTION_LOST"]);
  });
});
