import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { canonicalUdid, sameUdid } from "../../src/core/device-id.js";
import { typedPath } from "../../src/core/typed-path.js";
import { formatBytes, formatDuration, parseDuration, parseSize } from "../../src/core/units.js";
import { failure } from "../support/pulling.js";
import { scratch } from "../support/scratch.js";

describe("values as people type them", () => {
  it.each([
    ["4100m", 4100 * 2 ** 20],
    [" 1.5 GiB", 1.5 * 2 ** 30],
    ["2TB", 2 ** 41],
    ["512", 512],
  ])("read the size %s", (text, bytes) => expect(parseSize(text, "--size")).toBe(bytes));

  it.each([
    ["90s", 90_000],
    ["12 Hours", 43_200_000],
    ["1h 30m", 5_400_000],
    ["0.5d", 43_200_000],
  ])("read the time %s", (text, ms) => expect(parseDuration(text, "--time")).toBe(ms));

  it.each(["", "12", "-1h", "0s", "1,5h", "1 month", "soon"])("refuse %j as a time, by name", (text) => {
    expect(() => parseDuration(text, "--interval")).toThrow(failure("INVALID_ARGUMENT", /^--interval is/));
  });

  it("are printed in fitting units", () => {
    expect([0, 1023, 1536, 5 * 2 ** 30].map(formatBytes)).toEqual(["0 B", "1023 B", "1.5 KiB", "5.0 GiB"]);
    expect([1234, 61_000, 7_200_000, 200_000_000].map(formatDuration)).toEqual([
      "1.2 s",
      "1 min 1 s",
      "2 h",
      "2 days 7 h",
    ]);
  });

  it("name a phone in any case, with or without the dash, at any length", () => {
    expect(canonicalUdid("00008110000a1b2c3d4e5f60")).toBe("00008110-000A1B2C3D4E5F60");
    expect(canonicalUdid("AB".repeat(20))).toBe("ab".repeat(20));
    expect([sameUdid("ab-CD", "ABcd"), sameUdid("abcd", "abc")]).toEqual([true, false]);
  });

  it("find a folder that was dragged into the terminal", () => {
    const folder = join(scratch(), "Mum's iPhone (old)");
    mkdirSync(folder);
    const spellings = [
      `${folder} `,
      `"${folder}"`,
      `${folder.replace(/[ '()]/g, "\\$&")} `,
      folder.replace(process.env.HOME, "~"),
    ];
    expect(spellings.map(typedPath)).toEqual(spellings.map(() => folder));
  });
});
