import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { applyRetention } from "../../src/store/retention.js";

const snapshot = (date, more) => ({ date: new Date(date), pinned: false, finished: true, ...more });
const kept = (dates, policy) =>
  applyRetention(
    dates.map((date) => snapshot(`${date}Z`)),
    policy,
  )
    .filter(({ keep }) => keep)
    .map(({ date }) => date.toISOString().slice(0, 16));

describe("retention", () => {
  const dates = [
    "2026-01-05T20:00",
    "2026-01-05T08:00",
    "2026-01-04T23:00",
    "2026-01-01T09:00",
    "2025-12-29T09:00",
    "2025-12-28T09:00",
    "2025-01-15T09:00",
  ];

  it.each([
    [{ keepLast: 2 }, [0, 1]],
    [{ keepDaily: 3 }, [0, 2, 3]],
    [{ keepWeekly: 3 }, [0, 2, 5]],
    [{ keepMonthly: 3 }, [0, 4, 6]],
    [{ keepLast: 2, keepMonthly: 2 }, [0, 1, 4]],
    [{}, [0]],
  ])("by %j keeps the newest of each period that has one", (policy, positions) => {
    expect(kept(dates, policy)).toEqual(positions.map((position) => dates[position]));
  });

  it("keeps the newest finished one when another tool left a broken one on top", () => {
    const snapshots = [
      snapshot("2026-01-03", { finished: false }),
      snapshot("2026-01-02"),
      snapshot("2026-01-01"),
    ];
    expect(applyRetention(snapshots, {}).map(({ keep }) => keep)).toEqual([true, true, false]);
  });

  it("keeps the newest and the pinned under any policy, and a second run removes nothing more", () => {
    const count = fc.nat(5);
    const policies = fc.record({ keepLast: count, keepDaily: count, keepWeekly: count, keepMonthly: count });
    const histories = fc.array(fc.tuple(fc.nat(3000), fc.boolean()), { minLength: 1, maxLength: 40 });
    fc.assert(
      fc.property(histories, policies, (history, policy) => {
        const snapshots = history
          .sort(([a], [b]) => b - a)
          .map(([hour, pinned]) => snapshot(hour * 3.6e6, { pinned }));
        const verdicts = applyRetention(snapshots, policy);
        expect(verdicts.every(({ keep, pinned }, i) => keep || (!pinned && i > 0))).toBe(true);
        const again = applyRetention(
          verdicts.filter(({ keep }) => keep),
          policy,
        );
        expect(again.every(({ keep }) => keep)).toBe(true);
      }),
    );
  });
});
