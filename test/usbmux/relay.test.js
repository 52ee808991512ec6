import { createHash } from "node:crypto";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { text } from "node:stream/consumers";
import { describe, expect, it, onTestFinished } from "vitest";
import { createRelay } from "../../src/usbmux/relay.js";
import { openTunnel } from "../../src/usbmux/tunnel.js";
import { failure } from "../support/pulling.js";
import { ibackup, jsonLines, startIbackup } from "../support/run.js";
import { simulate } from "../support/simulator.js";

const ECHO = 7;
const eventually = (read) => expect.poll(read, { timeout: 30_000 });

async function relayTo(devicePorts, options) {
  const relay = createRelay({
    ports: devicePorts.map((devicePort) => ({ devicePort, localPort: 0 })),
    ...options,
  });
  onTestFinished(() => relay.close());
  const seen = [];
  for (const event of ["warning", "attached", "detached", "connect", "disconnect", "close"]) {
    relay.on(event, (detail) => seen.push(detail?.code ?? event));
  }
  const [ports] = await once(relay, "ready");
  return {
    relay,
    seen,
    ports,
    dial: (i = 0) => connect(ports[i].localPort, "127.0.0.1").on("error", () => {}),
  };
}

async function echoed(socket, bytes) {
  const chunks = [];
  let length = 0;
  socket.write(bytes);
  for await (const chunk of socket) {
    chunks.push(chunk);
    length += chunk.length;
    if (length >= bytes.length) break;
  }
  return Buffer.concat(chunks);
}

async function echoingPhone(options = {}) {
  const simulated = await simulate({ paired: false, ...options });
  simulated.phone.listen(ECHO, (socket) => socket.pipe(socket));
  return simulated;
}

describe("the relay", () => {
  it("carries 200 connections at once intact, and leaves no socket open", async () => {
    const { sim } = await echoingPhone();
    const { dial, seen, ports } = await relayTo([ECHO]);
    const payloads = Array.from({ length: 200 }, (_, i) =>
      createHash("shake128", { outputLength: 100_000 + i })
        .update(String(i))
        .digest(),
    );
    const answers = await Promise.all(payloads.map((payload) => echoed(dial(), payload)));
    expect(answers.filter((answer, i) => answer.equals(payloads[i]))).toHaveLength(200);
    await eventually(() => seen.filter((event) => event === "disconnect").length).toBe(200);
    // The one that remains listens for phones.
    await eventually(() => sim.openConnections).toBe(1);
    expect(ports[0].host).toBe("127.0.0.1");
  });

  it("passes on a greeting that comes with the connect result, and all that precedes a close", async () => {
    const { phone } = await echoingPhone();
    const greeting = "SSH-2.0\r\n".repeat(300_000);
    phone.listen(22, (socket) => socket.end(greeting));
    expect(await text((await relayTo([22])).dial())).toBe(greeting);
  });

  it("holds the phone back for a slow reader", async () => {
    const { phone } = await echoingPhone();
    const block = Buffer.alloc(65_536);
    let written = 0;
    phone.listen(80, (socket) => {
      const pump = () => {
        do written += block.length;
        while (socket.write(block) && written < 2 ** 30);
      };
      socket.on("drain", pump).on("error", () => {});
      pump();
    });
    const client = (await relayTo([80])).dial().pause();
    await eventually(() => written).toBeGreaterThan(0);
    for (let before = -1; before !== written; await new Promise((resolve) => setTimeout(resolve, 300)))
      before = written;
    // What is under way sits in the kernel's socket buffers.
    expect(written).toBeLessThan(32 * 2 ** 20);
    client.destroy();
  });

  it("waits for the phone, survives a refused and a broken connection, and finds the phone after a replug", async () => {
    const { phone } = await echoingPhone({ connection: "none" });
    const { relay, dial, seen } = await relayTo([ECHO, 9]);
    const early = echoed(dial(), Buffer.from("early"));
    phone.plug("usb");
    expect(String(await early)).toBe("early");
    await once(dial(1).resume(), "close");
    const broken = dial().resume();
    await once(relay, "connect");
    phone.unplug("usb");
    await Promise.all([once(broken, "close"), eventually(() => seen).toContain("detached")]);
    phone.plug("usb");
    expect(String(await echoed(dial(), Buffer.from("again")))).toBe("again");
    await relay.close();
    expect(seen.filter((event) => !/connect$/.test(event))).toEqual([
      "attached",
      "CONNECTION_REFUSED",
      "detached",
      "attached",
      "close",
    ]);
  });

  it("gives up on a client when no phone comes", async () => {
    await echoingPhone({ connection: "none" });
    const { dial, seen } = await relayTo([ECHO], { timeoutMs: 50 });
    await once(dial().resume(), "close");
    expect(seen).toEqual(["NO_DEVICE"]);
  });
});

describe("ibackup relay", () => {
  it("reaches the chosen phone, and stops on Ctrl-C", async () => {
    const { sim } = await simulate({}, {});
    for (const phone of sim.phones) phone.listen(22, (socket) => socket.end(phone.udid));
    expect((await ibackup(["relay", "22:0"])).code).toBe(12);
    const relay = startIbackup(["relay", "22:0", "--udid", sim.phones[1].udid.toLowerCase(), "--json"]);
    const [, port] = await relay.waitFor(/"ready".*"localPort":(\d+)/);
    expect(await text(connect(Number(port), "127.0.0.1"))).toBe(sim.phones[1].udid);
    relay.child.kill("SIGINT");
    const { code, stdout } = await relay.finished;
    expect([code, jsonLines(stdout).map(({ event }) => event)]).toEqual([
      0,
      expect.arrayContaining(["connect"]),
    ]);
  });

  it.each(["22", "22:", "ssh:22", "0:22", "22:65536", "22:23:24"])("refuses the pair %s", async (pair) => {
    expect(await ibackup(["relay", pair])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining(`"${pair}" is not a pair`),
    });
  });

  it("names a port that is in use, and exits", async () => {
    const server = createServer().listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close());
    const { port } = server.address();
    expect(await ibackup(["relay", "21:0", `22:${port}`])).toMatchObject({
      code: 38,
      stderr: expect.stringContaining(`127.0.0.1:${port} is already in use`),
    });
  });
});

describe("a tunnel", () => {
  it("is a plain socket that loses no early bytes", async () => {
    const { phone } = await echoingPhone();
    phone.listen(22, (socket) => socket.write("hello"));
    const socket = await openTunnel(22);
    await new Promise((resolve) => setTimeout(resolve, 20));
    expect(String((await once(socket, "data"))[0])).toBe("hello");
    socket.destroy();
  });

  it("says why it could not be opened", async () => {
    const { phone } = await echoingPhone();
    await expect(openTunnel(9)).rejects.toEqual(failure("CONNECTION_REFUSED"));
    await expect(openTunnel(70_000)).rejects.toEqual(failure("INVALID_ARGUMENT"));
    phone.unplug("usb");
    await expect(openTunnel(ECHO, { timeoutMs: 2000 })).rejects.toEqual(failure("NO_DEVICE"));
  });

  it("times out on a usbmuxd that does not answer", async () => {
    const server = createServer((socket) => socket.resume()).listen(0, "127.0.0.1");
    await once(server, "listening");
    onTestFinished(() => void server.close());
    const usbmuxd = `127.0.0.1:${server.address().port}`;
    await expect(openTunnel(22, { usbmuxd, timeoutMs: 50 })).rejects.toEqual(failure("TIMEOUT"));
  });
});
