import { readdirSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { encodeAttributedBody, inPart } from "../../mocks/personal/typedstream.js";
import { salvageText } from "../../src/messages/imessage/content/body.js";
import { drawSketch } from "../../src/messages/imessage/sketches/sketch.js";
import { decodeTypedstream } from "../../src/messages/imessage/typedstream/decode.js";
import { decodeMessageBody } from "../../src/messages/imessage/typedstream/single-run.js";
import { mutated, outcome } from "../support/mutations.js";
import { lacksSamples, samplePath } from "../support/needs.js";
import { listOf, sample } from "./support.js";

const HEADER = Buffer.from("\x04\x0bstreamtyped\x81\xe8\x03", "latin1");
const samplesIn = (...folders) =>
  folders.flatMap((folder) =>
    readdirSync(samplePath("messages", folder)).map((name) => sample(`${folder}/${name}`)),
  );

test("any text comes back, with each run's attributes", () => {
  const run = fc.record({
    text: fc.string({ unit: "binary", minLength: 1, size: "medium" }),
    attributes: fc.nat(300).map((n) => inPart(n)),
  });
  fc.assert(
    fc.property(fc.array(run, { minLength: 1, maxLength: 150, size: "max" }), (runs) => {
      const { text, runs: read } = decodeMessageBody(encodeAttributedBody(runs));
      expect(
        read.map(({ start, length, attributes }) => ({
          text: text.substr(start, length),
          attributes: Object.fromEntries(attributes),
        })),
      ).toEqual(runs);
    }),
    { numRuns: 40 },
  );
});

test.each([
  "\uFEFFstarts with a BOM",
  "x".repeat(127),
  "x".repeat(128),
  "é".repeat(40_000),
  "__kIMMessagePartAttributeName",
  "nul\0inside",
])("an awkward text %# is read exactly, also the second time", async (text) => {
  const messages = await listOf(({ say }) => [say("first"), say(text), say(text), say("last")]);
  expect(messages.map((message) => message.text)).toEqual(["first", text, text, "last"]);
});

test("endless nesting and a huge count are refused", () => {
  const nested = Buffer.concat([
    HEADER,
    Buffer.from([0x84, 1, 0x40]),
    Buffer.alloc(300_000).fill(Buffer.from([0x84, 0x85, 0x92])),
  ]);
  expect(() => decodeTypedstream(nested)).toThrow("deeper than 64");
  expect(() =>
    decodeTypedstream(Buffer.concat([HEADER, Buffer.from("\x84\x0f[9999999999999i]", "latin1")])),
  ).toThrow("malformed");
});

describe.skipIf(lacksSamples())("mutations of real blobs", () => {
  test("a typedstream gives a value or a typed error, the same with and without the shortcut", () => {
    const blobs = samplesIn("attributed-body", "typedstream-foundation");
    const seen = new Set();
    fc.assert(
      fc.property(mutated(blobs), (bytes) => {
        const full = outcome(decodeTypedstream, bytes);
        seen.add(typeof full);
        expect(outcome(decodeMessageBody, bytes)).toEqual(full);
        expect(() => salvageText(bytes)).not.toThrow();
      }),
      { numRuns: 5000 },
    );
    expect(seen).toEqual(new Set(["object", "string"]));
  });

  test.each(["handwriting", "digital-touch"])(
    "%s gives SVG of numbers only, or a typed error",
    async (kind) => {
      await fc.assert(
        fc.asyncProperty(mutated(samplesIn(kind)), async (bytes) => {
          const result = await drawSketch(kind, bytes).catch((error) => error);
          if (result instanceof Error) expect(result.code).toBe("MALFORMED_DATA");
          else
            expect(result.svg ?? "").not.toMatch(/NaN|Infinity|undefined|<(?!\/?(svg|path|rect|circle|g)\b)/);
        }),
        { numRuns: 300 },
      );
    },
  );

  test("no mutated body, summary or payload costs a message", async () => {
    const columns = fc.record({
      attributedBody: mutated(samplesIn("attributed-body")),
      message_summary_info: mutated(samplesIn("summary-info")),
      payload_data: mutated(samplesIn("payload-data")),
      balloon_bundle_id: fc.constantFrom(
        null,
        "com.apple.messages.URLBalloonProvider",
        "com.apple.messages.Polls",
        "com.apple.SafetyMonitorApp.SafetyMonitorMessages",
      ),
    });
    const messages = await listOf(({ say }) => {
      for (const row of fc.sample(columns, 1500)) say(undefined, { columns: row });
    });
    expect(messages).toHaveLength(1500);
    expect(JSON.parse(JSON.stringify(messages))).toEqual(messages);
  });
});
