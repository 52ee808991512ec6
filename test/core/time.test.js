import fc from "fast-check";
import { expect, test } from "vitest";
import { fromIso, toIso } from "../../src/core/time/iso.js";
import { TimeZone } from "../../src/core/time/time-zone.js";
import { parsePeriod } from "../../src/core/time/typed-date.js";

const paris = new TimeZone("europe/paris");
const NOW = Date.parse("2026-03-10T23:30:00Z");
const period = (text, zone = paris) =>
  Object.values(parsePeriod(text, "--since", zone, NOW)).map((date) =>
    date.toISOString().replace(":00.000Z", ""),
  );

test("moments are written as toISOString writes them", () => {
  fc.assert(
    fc.property(fc.integer({ min: -1e12, max: 2e14 }), (ms) => toIso(ms) === new Date(ms).toISOString()),
    { numRuns: 2000 },
  );
});

test("moments are read as Date.parse reads them", () => {
  const dates = fc.date({ noInvalidDate: true, min: new Date("0001-01-01"), max: new Date("9999-12-31") });
  fc.assert(
    fc.property(dates, (date) => fromIso(date.toISOString()) === date.getTime()),
    { numRuns: 2000, seed: 1 },
  );
  expect(fromIso("2026-03-01T18:05+01:00")).toBe(Date.UTC(2026, 2, 1, 17, 5));
});

test.each(["America/St_Johns", "Australia/Lord_Howe", "Europe/London", "UTC"])(
  "times in %s agree with Intl",
  (timeZone) => {
    const zone = new TimeZone(timeZone);
    const format = new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "medium" });
    for (let ms = Date.UTC(2025, 0, 1); ms < Date.UTC(2026, 0, 1); ms += 7 * 3_600_000 + 1000)
      expect(zone.format(toIso(ms))).toBe(format.format(ms));
  },
);

test("a zone can be an offset, and a wrong one is named", () => {
  expect(new TimeZone("+5:30").formatWithOffset("2026-01-01T00:00:00.000Z")).toBe(
    "2026-01-01T05:30:00+05:30",
  );
  expect(() => new TimeZone("Mars/Olympus")).toThrow('"Mars/Olympus" is not a time zone');
});

test.each([
  "2026-03-14",
  "2026/3/14",
  "2026.03.14",
  "20260314",
  "14.03.2026",
  "3/14/2026",
  "14-03-2026",
  "14 March 2026",
  "14-Mar-2026",
  "March 14th, 2026",
  "Sat, 14 mar. 2026",
  " 2026年3月14日 ",
  "２０２６-０３-１４",
])("%j is that whole day in the zone", (text) => {
  expect(period(text)).toEqual(["2026-03-13T23:00", "2026-03-14T23:00"]);
});

test.each([
  ["2025", "2024-12-31T23:00", "2025-12-31T23:00"],
  ["2025-12", "2025-11-30T23:00", "2025-12-31T23:00"],
  ["Sept 2025", "2025-08-31T22:00", "2025-09-30T22:00"],
  ["2026-03-29", "2026-03-28T23:00", "2026-03-29T22:00"],
  ["2026-03-01 18:30", "2026-03-01T17:30", "2026-03-01T17:31"],
  ["1 March 2026 at 12:05 AM", "2026-02-28T23:05", "2026-02-28T23:06"],
  ["2026-03-01 6pm", "2026-03-01T17:00", "2026-03-01T17:01"],
  ["2026-03-01T18:30Z", "2026-03-01T18:30", "2026-03-01T18:31"],
  ["2026-03-01T18:30:00.250-05:00", "2026-03-01T23:30:00.250Z", "2026-03-01T23:30:00.251Z"],
  ["today", "2026-03-10T23:00", "2026-03-11T23:00"],
  ["7 days ago", "2026-03-03T23:00", "2026-03-04T23:00"],
])("%j runs from %s to %s", (text, start, end) => {
  expect(period(text)).toEqual([start, end]);
});

test.each([
  ["03/04/2026", "is ambiguous: 3 April or 4 March"],
  ["3/4/26", "is ambiguous without a four-digit year"],
  ["14 March", "is ambiguous without a four-digit year"],
  ["2026-02-30", "is not in the calendar"],
  ["2026-13", "is not in the calendar"],
  ["2026-03-00", "is not in the calendar"],
  ["2026-03-01 25:00", "has no such time of day"],
  ["soon", "is not a date"],
  ["", "is not a date"],
])("%j is refused: %s", (text, why) => {
  expect(() => period(text)).toThrow(`--since is "${text}", which ${why}`);
});
