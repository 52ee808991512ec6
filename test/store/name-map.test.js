import fc from "fast-check";
import { expect, it } from "vitest";
import { NameMap, SlotNames } from "../../src/store/staging/name-map.js";

/** Ids that share a chain, or also their first bytes, and names that only look like ids. */
const NAMES = [
  ...["00000001", "00000401", "ffffffff"].flatMap((start) =>
    ["0", "a", "f"].map((rest) => start + rest.repeat(32)),
  ),
  ...["F".repeat(40), "f".repeat(41), "00000001", "-1", "Status.plist", ""],
];

it("the folders of a staging hold their names as maps would, also when a slot has several", () => {
  const value = fc.constantFrom(undefined, undefined, Symbol("other"), 0, 1, 2, 3, 4, 4095, 4096, 2_000_000);
  const step = fc.tuple(fc.nat(1), fc.constantFrom(...NAMES), value);
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
      const names = new SlotNames();
      const folders = [0, 1].map(() => [new NameMap(names), new Map()]);
      for (const [folder, name, value] of steps)
        for (const map of folders[folder]) value === undefined ? map.delete(name) : map.set(name, value);
      const sorted = (map) => [...map].sort(([a], [b]) => (a < b ? -1 : 1));
      for (const [packed, plain] of folders) {
        expect(sorted(packed)).toEqual(sorted(plain));
        expect(NAMES.map((name) => packed.get(name))).toEqual(NAMES.map((name) => plain.get(name)));
      }
    }),
  );
});
