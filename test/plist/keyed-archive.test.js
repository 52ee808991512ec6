import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { buildBinaryPlist, buildXmlPlist } from "../../src/plist/build.js";
import { unarchive } from "../../src/plist/keyed-archive.js";
import { parsePlist } from "../../src/plist/parse.js";
import { lacksSamples, samplePath } from "../support/needs.js";

const archiveOf = (...objects) => ({ $top: { root: { UID: 1 } }, $objects: ["$null", ...objects] });

/** Archives a value the way Foundation does. */
function archive(root) {
  const objects = ["$null"];
  const refer = (value) => {
    if (value === null) return { UID: 0 };
    const UID = objects.push("") - 1;
    const instance = ($classname, fields) => ({
      ...fields,
      $class: { UID: objects.push({ $classname }) - 1 },
    });
    if (Array.isArray(value)) objects[UID] = instance("NSArray", { "NS.objects": value.map(refer) });
    else if (Buffer.isBuffer(value)) objects[UID] = instance("NSMutableData", { "NS.data": value });
    else if (value instanceof Date)
      objects[UID] = instance("NSDate", { "NS.time": value / 1000 - 978_307_200 });
    else if (typeof value !== "object") objects[UID] = value;
    else
      objects[UID] = instance("NSDictionary", {
        "NS.keys": Object.keys(value).map(refer),
        "NS.objects": Object.values(value).map(refer),
      });
    return { UID };
  };
  return { $top: { root: refer(root) }, $objects: objects };
}

const { value: values } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(fc.constant(null), fc.integer(), fc.boolean(), fc.string({ unit: "grapheme" })),
    fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    fc.nat().map((seconds) => new Date(seconds * 1000)),
    fc.array(tie("value"), { maxLength: 4 }),
    fc.dictionary(fc.oneof(fc.string(), fc.constant("UID")), tie("value"), {
      maxKeys: 4,
      noNullPrototype: true,
    }),
  ),
}));

describe("a keyed archive", () => {
  it("gives back any value that was archived", () => {
    fc.assert(
      fc.property(
        values,
        (value) => void expect(unarchive(parsePlist(buildBinaryPlist(archive(value)))).root).toEqual(value),
      ),
    );
  });

  it("is read from XML too", () => {
    expect(unarchive(parsePlist(buildXmlPlist(archive({ a: [1, "b"] })))).root).toEqual({ a: [1, "b"] });
  });

  it("keeps the fields and class name of other objects, and turns URLs and UUIDs into strings", () => {
    const { root } = unarchive(
      archiveOf(
        { $class: { UID: 2 }, url: { UID: 3 }, id: { UID: 5 }, count: 3 },
        { $classname: "Link" },
        { "NS.base": { UID: 4 }, "NS.relative": "b?c" },
        { "NS.base": { UID: 0 }, "NS.relative": "https://example.com/a/" },
        { "NS.uuidbytes": Buffer.from("00112233445566778899aabbccddeeff", "hex") },
      ),
    );
    expect(root).toEqual({
      $class: "Link",
      url: "https://example.com/a/b?c",
      id: "00112233-4455-6677-8899-AABBCCDDEEFF",
      count: 3,
    });
  });

  it("breaks cycles, and resolves a shared object once", () => {
    expect(unarchive(archiveOf({ self: { UID: 1 } })).root).toEqual({ self: null });
    const doubling = Array.from({ length: 30 }, (_, i) => ({
      "NS.objects": [{ UID: i + 2 }, { UID: i + 2 }],
    }));
    const { root } = unarchive(archiveOf(...doubling, "leaf"));
    expect(root[0] === root[1]).toBe(true);
  });

  it.each([
    ["no $objects", { $top: {} }],
    ["does not exist", archiveOf({ next: { UID: 9 } })],
    [
      "nested deeper",
      archiveOf(...Array.from({ length: 50_000 }, (_, i) => ({ next: { UID: i + 2 } })), "end"),
    ],
  ])("is refused with the reason: %s", (reason, plist) => {
    expect(() => unarchive(plist)).toThrow(reason);
  });

  it("gives a value or MALFORMED_DATA whichever bytes are changed", () => {
    const sound = buildBinaryPlist(archive({ a: [1, "two", Buffer.from("3"), new Date(0)], b: { c: null } }));
    fc.assert(
      fc.property(
        fc.array(fc.tuple(fc.nat(sound.length - 1), fc.nat(255)), { minLength: 1, maxLength: 3 }),
        (edits) => {
          const bytes = Buffer.from(sound);
          for (const [offset, byte] of edits) bytes[offset] = byte;
          try {
            return typeof unarchive(parsePlist(bytes)) === "object";
          } catch (error) {
            return error.code === "MALFORMED_DATA";
          }
        },
      ),
      { numRuns: 3000 },
    );
  });

  it.skipIf(lacksSamples())("reads a dictionary that Foundation archived", () => {
    const plist = parsePlist(readFileSync(samplePath("backups/plists/node-bplist-parser/uid.bplist")));
    expect(unarchive(plist).root).toEqual({ key1: "obj1", key2: "obj2", key3: "obj3" });
  });
});
