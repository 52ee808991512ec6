import { PassThrough } from "node:stream";
import { buffer } from "node:stream/consumers";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { ByteReader } from "../../src/core/byte-reader.js";
import { IbackupError } from "../../src/core/errors.js";
import { RECEIVE_WINDOW } from "../../src/remote/tcp/connection.js";
import { parseIpv6, readPackets } from "../../src/remote/tcp/ipv6.js";
import { decodePacket, encodePacket, FLAG } from "../../src/remote/tcp/segment.js";
import { TcpStack } from "../../src/remote/tcp/stack.js";
import { mutated } from "../support/mutations.js";
import { failure } from "../support/pulling.js";

const [HOST, PHONE] = ["fd00::2", "fd00::1"].map(parseIpv6);
const FIRST = 2 ** 32 - 10;
const TEXT = Buffer.from("The quick brown fox jumps over the lazy dog, across the wrap.");
const nextTurn = () => new Promise(setImmediate);

/** A connection whose other end the test plays. `at` counts the bytes of the phone's stream. */
async function connected(window = 65_535) {
  const sent = [];
  const send = (packet) =>
    sent.push(decodePacket(Buffer.concat([HOST, PHONE]), packet.subarray(0, 40), packet.subarray(40)));
  const stack = new TcpStack({ localAddress: HOST, remoteAddress: PHONE, mtu: 16_000, send });
  const close = () => stack.destroy(new IbackupError("CANCELLED", "The test is over."));
  onTestFinished(close);
  const connecting = stack.connect(80, FIRST);
  const usual = {
    sourcePort: 80,
    destinationPort: sent[0].sourcePort,
    ack: FIRST + 1,
    flags: FLAG.ack,
    window,
  };
  const packet = ({ at = 0, payload = Buffer.alloc(0), ...rest }) =>
    encodePacket(Buffer.concat([PHONE, HOST]), { ...usual, sequence: FIRST + 1 + at, payload, ...rest });
  const say = (segment) => {
    const bytes = packet(segment);
    stack.receive(bytes.subarray(0, 40), bytes.subarray(40));
  };
  say({ at: -1, flags: FLAG.syn | FLAG.ack, options: { maxSegment: 15_940, windowShift: 0 } });
  return { stack, stream: await connecting, sent, packet, say, close };
}

function withFakeClock() {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => vi.useRealTimers());
}

describe("a TCP connection", () => {
  it("puts segments in order, however they overlap, repeat and arrive", async () => {
    const range = fc.tuple(fc.nat(TEXT.length), fc.nat(20));
    await fc.assert(
      fc.asyncProperty(fc.array(range, { maxLength: 30 }), async (ranges) => {
        const { stream, say, close } = await connected();
        for (const [at, length] of [...ranges, [30, 99], [0, 30]]) {
          const flags = FLAG.ack | (at + length >= TEXT.length ? FLAG.fin : 0);
          say({ at, flags, payload: TEXT.subarray(at, at + length) });
        }
        expect(await buffer(stream)).toEqual(TEXT);
        close();
      }),
    );
  });

  it("fails, and does not end, on a reset after a FIN that lies behind a gap", async () => {
    const { stream, say } = await connected();
    say({ at: 5, flags: FLAG.ack | FLAG.fin, payload: TEXT });
    say({ flags: FLAG.reset });
    await expect(buffer(stream)).rejects.toEqual(failure("CONNECTION_LOST", /reset/));
  });

  it("keeps no more than its window from a phone that ignores it, and announces the reopening", async () => {
    const { stream, say, sent } = await connected();
    const payload = Buffer.alloc(60_000);
    for (let at = 0; at < 2 * RECEIVE_WINDOW; at += payload.length) say({ at, payload });
    await nextTurn();
    expect(sent.at(-1).window).toBe(0);
    expect(sent.at(-1).ack).toBeLessThan(RECEIVE_WINDOW + payload.length);
    stream.resume();
    await expect.poll(() => sent.at(-1).window << 7).toBe(RECEIVE_WINDOW);
  });

  it("probes a shut window for as long as the phone answers, and gives up on silence", async () => {
    withFakeClock();
    const { stream, say, sent } = await connected(0);
    stream.write(TEXT);
    for (let probes = 0; probes < 20; probes++) {
      vi.advanceTimersToNextTimer();
      expect(sent.pop()).toMatchObject({ sequence: FIRST, payload: Buffer.alloc(0) });
      say({});
    }
    say({ window: 1000 });
    expect(sent.at(-1).payload).toEqual(TEXT);
    vi.advanceTimersByTime(60_000);
    await expect(buffer(stream)).rejects.toEqual(failure("CONNECTION_LOST", /stopped answering/));
  });

  it("sends again what a window that shrank has shut out", async () => {
    withFakeClock();
    const { stream, say, sent } = await connected();
    stream.write(TEXT);
    for (let round = 0; round < 20; round++) {
      say({ ack: FIRST + 11, window: 0 });
      sent.length = 0;
      vi.advanceTimersToNextTimer();
      expect(sent).toMatchObject([{ sequence: FIRST + 1, payload: TEXT }]);
    }
    say({ ack: FIRST + 1 + TEXT.length });
    expect([stream.destroyed, vi.getTimerCount()]).toEqual([false, 0]);
  });

  it("sends small segments, and the first again on the third duplicate ACK", async () => {
    const { stream, say, sent } = await connected();
    sent.length = 0;
    stream.write(Buffer.alloc(3000));
    for (let i = 0; i < 3; i++) say({});
    expect(sent.map(({ payload }) => payload.length)).toEqual([1340, 1340, 320, 1340]);
    expect(sent[3].sequence).toBe(sent[0].sequence);
  });

  it("times out when nothing answers its SYN", async () => {
    withFakeClock();
    const connecting = (await connected()).stack.connect(81);
    vi.advanceTimersByTime(15_000);
    await expect(connecting).rejects.toEqual(failure("TIMEOUT", /port 81/));
  });

  it("gives only true bytes out of mutated packets, and calls lost framing a protocol error", async () => {
    const endings = new Set();
    for (let seed = 0; seed < 300; seed++) {
      const { stack, stream, packet, close } = await connected();
      const packets = [0, 20, 40].map((at) => packet({ at, payload: TEXT.subarray(at, at + 20) }));
      const [bytes] = fc.sample(mutated([Buffer.concat(packets)]), {
        numRuns: 1,
        seed: seed + fc.readConfigureGlobal().seed,
      });
      const reader = new ByteReader(new PassThrough().end(bytes), "the phone");
      endings.add(await readPackets(reader, stack.receive).catch((error) => error.code));
      const read = stream.read() ?? Buffer.alloc(0);
      expect(read).toEqual(TEXT.subarray(0, read.length));
      close();
    }
    expect(endings).toEqual(new Set(["CONNECTION_LOST", "PROTOCOL_ERROR"]));
  });

  it("stays within its bounds under segments with sound checksums and arbitrary fields", async () => {
    const near = fc.oneof(fc.integer({ min: -30, max: 3000 }), fc.integer());
    const segment = fc.record({
      at: near,
      ack: near.map((offset) => FIRST + offset),
      flags: fc.oneof(fc.constant(FLAG.ack), fc.nat(255)),
      window: fc.nat(65_535),
      payload: fc.uint8Array().map(Buffer.from),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(segment, { maxLength: 40 }), async (segments) => {
        const { stream, say, sent, close } = await connected(100);
        stream.end(Buffer.alloc(3000));
        segments.forEach(say);
        expect(sent.every(({ payload }) => payload.length <= 1340)).toBe(true);
        expect([undefined, "CONNECTION_LOST"]).toContain(stream.errored?.code);
        close();
      }),
    );
  });
});
