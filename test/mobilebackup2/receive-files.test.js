import { PassThrough } from "node:stream";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { ByteReader } from "../../src/core/byte-reader.js";
import { frame } from "../../src/lockdown/channel.js";
import { receiveFiles } from "../../src/mobilebackup2/receive-files.js";

const files = fc.array(
  fc.record({ blocks: fc.array(fc.uint8Array({ maxLength: 50 }), { maxLength: 3 }), whole: fc.boolean() }),
  { maxLength: 4 },
);

const encode = (batch) =>
  Buffer.concat(
    [
      ...batch.flatMap(({ blocks, whole }, i) => [
        Buffer.from(`/phone/${i}`),
        Buffer.from(`host/${i}`),
        ...blocks.map((block) => Buffer.of(0x0c, ...block)),
        whole ? Buffer.of(0) : Buffer.from("\x0bInput/output error (5)"),
      ]),
      Buffer.alloc(0),
    ].map(frame),
  );

async function receive(bytes, step) {
  const stream = new PassThrough();
  const reader = new ByteReader(stream, "the phone");
  for (let at = 0; at < bytes.length; at += step)
    setImmediate(() => stream.write(bytes.subarray(at, at + step)));
  setImmediate(() => stream.end());
  const received = [];
  const sink = {
    begin: (path) => received.push({ path, data: [] }),
    write: (block) => void received.at(-1).data.push(...block),
    end: (whole) => Object.assign(received.at(-1), { whole }),
    idle() {},
  };
  await receiveFiles(reader, sink, { onFile: (_, path) => path, onBytes() {}, onUnreadable() {} });
  return received;
}

describe("a stream of files from the phone", () => {
  it("is read the same across any split", async () => {
    await fc.assert(
      fc.asyncProperty(files, fc.integer({ min: 1, max: 90 }), async (batch, step) => {
        expect(await receive(encode(batch), step)).toEqual(
          batch.map(({ blocks, whole }, i) => ({
            path: `host/${i}`,
            data: [...Buffer.concat(blocks)],
            whole,
          })),
        );
      }),
    );
  });

  it("gives files or a typed error whatever byte is changed, and never hangs", async () => {
    await fc.assert(
      fc.asyncProperty(files, fc.nat(), fc.nat(255), async (batch, at, byte) => {
        const bytes = encode(batch);
        bytes[at % bytes.length] = byte;
        const outcome = await receive(bytes, 64).then(
          () => "files",
          ({ code }) => code,
        );
        expect(["files", "PROTOCOL_ERROR", "CONNECTION_LOST"]).toContain(outcome);
      }),
      { numRuns: 500 },
    );
  });
});
