/** How many snapshots to keep by each rule. A snapshot stays if any rule keeps it. */
export interface RetentionPolicy {
  keepLast?: number | undefined;
  /** The newest of each of the last so many days that have one, in this computer's time zone. */
  keepDaily?: number | undefined;
  /** Weeks start on Monday. */
  keepWeekly?: number | undefined;
  keepMonthly?: number | undefined;
}

export const DEFAULT_RETENTION: RetentionPolicy = {
  keepLast: 10,
  keepDaily: 7,
  keepWeekly: 4,
  keepMonthly: 12,
};

export interface Candidate {
  date: Date;
  pinned: boolean;
  finished: boolean;
}

export type Verdict<Snapshot> = Snapshot & { keep: boolean; reasons: string[] };

const day = (date: Date): string => date.toDateString();
const monday = (date: Date): Date =>
  new Date(date.getFullYear(), date.getMonth(), date.getDate() - ((date.getDay() + 6) % 7));

const RULES = [
  { setting: "keepLast", name: "last", period: (_: Date, position: number) => String(position) },
  { setting: "keepDaily", name: "daily", period: day },
  { setting: "keepWeekly", name: "weekly", period: (date: Date) => day(monday(date)) },
  {
    setting: "keepMonthly",
    name: "monthly",
    period: (date: Date) => `${date.getFullYear()}-${date.getMonth()}`,
  },
] as const;

/** The policy that keeps all that either keeps. */
export function widest(a: RetentionPolicy, b: RetentionPolicy): RetentionPolicy {
  return Object.fromEntries(
    RULES.map(({ setting }) => [setting, Math.max(a[setting] ?? 0, b[setting] ?? 0)]),
  );
}

/** Decides for each snapshot, given newest first, whether it stays and why. `harmOf` is 0 for no damage. */
export function applyRetention<Snapshot extends Candidate>(
  snapshots: readonly Snapshot[],
  policy: RetentionPolicy,
  harmOf: (snapshot: Snapshot) => number = () => 0,
): Verdict<Snapshot>[] {
  const rules = RULES.map((rule) => ({
    ...rule,
    limit: policy[rule.setting] ?? 0,
    periods: new Set<string>(),
  }));
  const newest = snapshots.find((snapshot) => snapshot.finished);
  const [lastGood] = snapshots.filter(({ finished }) => finished).sort((a, b) => harmOf(a) - harmOf(b));
  return snapshots.map((snapshot, position) => {
    if (!snapshot.finished) return { ...snapshot, keep: true, reasons: ["left unfinished by another tool"] };
    const reasons = [...(snapshot === newest ? ["newest"] : []), ...(snapshot.pinned ? ["pinned"] : [])];
    if (snapshot === lastGood && snapshot !== newest)
      reasons.push(harmOf(snapshot) === 0 ? "the last without damage" : "the least damaged");
    for (const { name, period, limit, periods } of rules) {
      const key = period(snapshot.date, position);
      if (periods.size >= limit || periods.has(key)) continue;
      periods.add(key);
      reasons.push(`${name} ${periods.size} of ${limit}`);
    }
    return {
      ...snapshot,
      keep: reasons.length > 0,
      reasons: reasons.length > 0 ? reasons : ["no rule keeps it"],
    };
  });
}
