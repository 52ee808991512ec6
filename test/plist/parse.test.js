import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import * as plist from "plist";
import { describe, expect, it, vi } from "vitest";
import { BinaryPlistWriter } from "../../src/plist/binary-writer.js";
import { buildBinaryPlist, buildBinaryPlistWithReals, buildXmlPlist, Real } from "../../src/plist/build.js";
import { MAX_PLIST_DEPTH, parsePlist, parsePlistFile } from "../../src/plist/parse.js";
import { lacksSamples, samplePath } from "../support/needs.js";

const xml = (body) => Buffer.from(`<?xml version="1.0"?><plist version="1.0">${body}</plist>`);
const malformed = expect.objectContaining({ code: "MALFORMED_DATA" });

describe("property lists", () => {
  const value = {
    negative: -6,
    large: 2 ** 32 + 1,
    huge: 2n ** 64n - 1n,
    text: "Zoë 📱 <&>",
    data: Buffer.from([0, 255]),
    date: new Date("1999-01-02T03:04:05Z"),
    list: [[], {}, true],
  };

  it.each([buildXmlPlist, buildBinaryPlist])("survive a round trip, without undefined keys", (build) => {
    expect(parsePlist(build({ ...value, absent: undefined }))).toStrictEqual(value);
  });

  it("may start with a BOM and hold control characters, and print nothing", () => {
    const printed = [vi.spyOn(console, "warn"), vi.spyOn(console, "error")];
    const bytes = Buffer.concat([Buffer.from("\uFEFF"), xml("<string>a\u0001\u001b\uFFFD</string>")]);
    expect(parsePlist(bytes)).toBe("a\u0001\u001b\uFFFD");
    for (const spy of printed) expect(spy).not.toHaveBeenCalled();
  });

  it("in XML mean the same to the plist package, whichever of the two wrote them", () => {
    const text = fc.string({ unit: "grapheme" });
    const leaf = fc.oneof(
      text,
      fc.maxSafeInteger(),
      fc.boolean(),
      fc.constantFrom(0.5, -1e-7, value.huge, value.date),
    );
    const { tree } = fc.letrec((tie) => ({
      tree: fc.dictionary(
        text.map((key) => `k${key}`),
        fc.oneof({ maxDepth: 3 }, leaf, fc.array(leaf), tie("tree")),
        { maxKeys: 4, noNullPrototype: true },
      ),
    }));
    fc.assert(
      fc.property(tree, (dict) => {
        expect(plist.parse(String(buildXmlPlist(dict)), { bigint: true })).toEqual(dict);
        expect(parsePlist(Buffer.from(plist.build(dict)))).toEqual(dict);
      }),
    );
  });

  it("written object by object are read back, at any length", () => {
    const writer = new BinaryPlistWriter();
    const names = Array.from({ length: 70_000 }, (_, i) => (i % 2 ? `näme ${i} 📱` : "n".repeat(i % 20) + i));
    const dict = writer.dict(
      names.map((name) => writer.string(name)),
      names.map((_, i) => writer.integer(i * 2 ** 20)),
    );
    const bytes = writer.finish(writer.array([writer.date(value.date.getTime()), dict]));
    expect(parsePlist(bytes)).toEqual([
      value.date,
      Object.fromEntries(names.map((name, i) => [name, i * 2 ** 20])),
    ]);
  });

  it("write a whole real as an 8-byte real", () => {
    const bytes = buildBinaryPlistWithReals(["Hello", { versions: [new Real(2)] }]);
    expect(bytes.toString("hex")).toContain("234000000000000000");
    expect(parsePlist(bytes)).toEqual(["Hello", { versions: [2] }]);
  });

  it.each([
    ["nothing", Buffer.alloc(0)],
    ["plain text", Buffer.from("{ a = b; }")],
    ["unclosed XML", Buffer.from("<plist><dict><key>a</key>")],
    ["a word as an integer", xml("<integer>x</integer>")],
    ["a __proto__ key", xml("<dict><key>__proto__</key><true/></dict>")],
    ["too much nesting", xml("<array>".repeat(MAX_PLIST_DEPTH + 1) + "</array>".repeat(MAX_PLIST_DEPTH + 1))],
    ["nesting beyond the stack", xml("<array>".repeat(20_000) + "</array>".repeat(20_000))],
  ])("refuse %s", (_, bytes) => {
    expect(() => parsePlist(bytes)).toThrow(malformed);
  });

  it("refuse shared references that expand to billions of values", () => {
    const levels = 40;
    const objects = Array.from({ length: levels }, (_, i) => Buffer.from([0xa2, i + 1, i + 1]));
    const offsets = Buffer.from(Array.from({ length: levels + 1 }, (_, i) => 8 + i * 3));
    const trailer = Buffer.alloc(32);
    trailer.set([1, 1], 6);
    trailer[15] = levels + 1;
    trailer[31] = 8 + levels * 3 + 1;
    const bytes = Buffer.concat([Buffer.from("bplist00"), ...objects, Buffer.from([9]), offsets, trailer]);
    expect(() => parsePlist(bytes)).toThrow(/more than \d+ values/);
  });

  it("give a value or the typed error whatever byte is changed", () => {
    const originals = [buildXmlPlist(value), buildBinaryPlist(value)];
    fc.assert(
      fc.property(fc.constantFrom(...originals), fc.nat(), fc.nat(255), (original, at, byte) => {
        const bytes = Buffer.from(original);
        bytes[at % bytes.length] = byte;
        try {
          parsePlist(bytes);
        } catch (error) {
          expect(error).toEqual(malformed);
        }
      }),
      { numRuns: 1000 },
    );
  });
});

describe.skipIf(lacksSamples())("the plist fixtures", () => {
  const read = (path) => parsePlistFile(readFileSync(samplePath("backups/plists", path)));
  const extremes = [-1, 2n ** 64n - 1n, 2n ** 63n - 1n, -(2n ** 63n), 2n ** 63n];
  const order = { test: [1, 1], foo: [[1], { test: "foo" }, [1], [1]] };

  it("are read with every width of reference and offset", () => {
    const names = readdirSync(samplePath("backups/plists/libplist")).filter((name) =>
      /^(dictref|off)/.test(name),
    );
    expect(names.map((name) => read(`libplist/${name}`))).toEqual(Array(9).fill({ A: "B" }));
  });

  it.each([
    ["signed.bplist", -1],
    ["unsigned.bplist", 2n ** 64n - 1n],
    ["signedunsigned.bplist", extremes],
    ["signedunsigned.plist", extremes],
    ["order.bplist", order],
    ["order.plist", order],
    ["uid.bplist", { UID: 7 }],
    ["hex.plist", 7932961166869],
    ["empty_keys.plist", { "": "empty key with comment" }],
  ])("give the value of %s", (name, expected) => {
    expect(read(`libplist/${name}`)).toEqual(expected);
  });

  it("keep data, CDATA and character references", () => {
    expect(read("libplist/data.bplist")["Some Data"]).toHaveLength(3655);
    expect(Object.keys(read("libplist/cdata.plist"))).toEqual(["cdata&key"]);
    expect(Object.keys(read("libplist/entities.plist"))).toHaveLength(5);
    expect(read("libplist/entities.plist")["some test entitites"].copyright).toBe("©");
  });

  it.each([
    [
      "airplay.bplist",
      9,
      { duration: expect.closeTo(5555.0495, 6), position: expect.closeTo(4.626998904, 8), rate: 1 },
    ],
    [
      "int64.bplist",
      4,
      { int64item: 12345678901234567890n, int32itemsigned: -1234567890, int32item: 1234567890, zero: 0 },
    ],
    ["utf16.bplist", 32, { NSHumanReadableCopyright: "©2008-2012, sellStuff, Inc." }],
    ["utf16_chinese.plist", 29, { CFBundleName: "天翼阅读" }],
  ])("give the values of %s", (name, keyCount, expected) => {
    const dict = read(`node-bplist-parser/${name}`);
    expect(Object.keys(dict)).toHaveLength(keyCount);
    expect(dict).toMatchObject(expected);
  });
});
