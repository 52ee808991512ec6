import { posix, win32 } from "node:path";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { confinePath } from "../../src/mobilebackup2/paths.js";
import { failure } from "../support/pulling.js";

const U = "00008110-000A1B2C3D4E5F60";

describe("a path from the phone", () => {
  it.each([
    [`/${U}//Status.plist`, `${U}/Status.plist`],
    [`./${U}/ab/`, `${U}/ab`],
    [`${U}-20260301-180500/Info.plist`, `${U}-20260301-180500/Info.plist`],
    ["/", ""],
  ])("%s is made relative", (path, confined) => expect(confinePath(path, [U])).toBe(confined));

  it.each([
    `${U}/../x`,
    "/etc/passwd",
    ".ibackup/format.json",
    "00008110-FFFFFFFFFFFFFFFF/Status.plist",
    `${U}x/a`,
    `${U}/..\\..\\x`,
    `${U}/a\0b`,
    `${U}/${"a/".repeat(40)}`,
  ])("%j is refused", (path) => expect(() => confinePath(path, [U])).toThrow(failure("PROTOCOL_ERROR")));

  it("never leads out of its backup folder, on any system", () => {
    const names = fc.oneof(
      fc.constantFrom(U, "..", ".", "", ".. ", "...", "C:", "\\", "ab", "Snapshot", "0".repeat(40)),
      fc.string(),
    );
    let accepted = 0;
    fc.assert(
      fc.property(fc.array(names, { maxLength: 5 }), fc.constantFrom("/", "\\", "//"), (rest, separator) => {
        let confined;
        try {
          confined = confinePath(`${U}/${rest.join(separator)}`, [U]);
        } catch (error) {
          return error.code === "PROTOCOL_ERROR";
        }
        accepted++;
        return (
          `${posix.resolve("/store", confined)}/`.startsWith(`/store/${U}/`) &&
          `${win32.resolve("D:\\store", confined)}\\`.startsWith(`D:\\store\\${U}\\`)
        );
      }),
      { numRuns: 5000 },
    );
    expect(accepted).toBeGreaterThan(500);
  });
});
