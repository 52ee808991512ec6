import { PassThrough } from "node:stream";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { ByteReader } from "../../src/core/byte-reader.js";
import { failure } from "../support/pulling.js";

function pair(timeoutMs) {
  const stream = new PassThrough();
  return { stream, reader: new ByteReader(stream, "the peer", timeoutMs) };
}

describe("the byte reader", () => {
  it("gives the same pieces however the bytes were split or merged", async () => {
    const pieces = fc.array(fc.uint8Array({ maxLength: 40 }), { maxLength: 12 });
    const cuts = fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 });
    await fc.assert(
      fc.asyncProperty(pieces, cuts, async (wanted, sizes) => {
        const { stream, reader } = pair();
        const all = Buffer.concat(wanted);
        for (let at = 0, i = 0; at < all.length; at += sizes[i++ % sizes.length]) {
          const chunk = all.subarray(at, at + sizes[i % sizes.length]);
          setImmediate(() => stream.write(chunk));
        }
        for (const piece of wanted) expect(await reader.read(piece.length)).toEqual(Buffer.from(piece));
      }),
    );
  });

  it("still gives the bytes that came before the end, and then says that the link is lost", async () => {
    const { stream, reader } = pair();
    await new Promise((resolve) => stream.on("close", resolve).end("abc"));
    expect(String(await reader.read(2))).toBe("ab");
    await expect(reader.read(2)).rejects.toEqual(failure("CONNECTION_LOST", /the peer/));
  });

  it("tells silence from a lost link, and does not count the time between reads", async () => {
    const { stream, reader } = pair(30);
    stream.write("a");
    await reader.read(1);
    await new Promise((resolve) => setTimeout(resolve, 90));
    stream.write("b");
    expect(String(await reader.read(1))).toBe("b");
    await expect(reader.read(1)).rejects.toEqual(failure("TIMEOUT"));
  });

  it("stops taking bytes that nobody asks for", async () => {
    const { stream, reader } = pair();
    for (let i = 0; i < 64; i++) stream.write(Buffer.alloc(256 * 1024));
    await new Promise(setImmediate);
    expect(reader.available).toBe(1024 * 1024);
  });

  it("hands back what it has not given out", async () => {
    const { stream, reader } = pair();
    stream.write("headbody");
    await reader.read(4);
    reader.release();
    expect(String(stream.read())).toBe("body");
  });
});
