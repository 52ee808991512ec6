import { addTo } from "../core/grouping.js";
import type { LoggedCall } from "./call.js";

/** One log notes when a call rang, and another when it was answered or ended. */
const NEAR_MS = 60_000;

const startOf = ({ startedAt }: LoggedCall): number => (startedAt ? Date.parse(startedAt) : 0);

/** Joins logs that share no ids: each call once, the oldest first. The earlier log's version counts. */
export function mergeLogs(logs: readonly LoggedCall[][]): LoggedCall[] {
  let known: LoggedCall[] = [];
  for (const log of logs) known = known.concat(notAmong(known, log));
  return known.sort((a, b) => startOf(a) - startOf(b));
}

/** The closest pairs are taken first and no call twice, so that a call and its second try stay two. */
function notAmong(known: readonly LoggedCall[], log: readonly LoggedCall[]): LoggedCall[] {
  const byMinute = new Map<number, LoggedCall[]>();
  for (const call of known) for (const moment of momentsOf(call)) addTo(byMinute, minuteOf(moment), call);
  const pairs = log.flatMap((call) =>
    [-1, 0, 1]
      .flatMap((step) => byMinute.get(minuteOf(startOf(call)) + step) ?? [])
      .filter((other) => canBeOne(call, other))
      .map((other) => ({ call, other, apart: distance(call, other) }))
      .filter(({ apart }) => apart <= NEAR_MS),
  );
  const paired = new Set<LoggedCall>();
  for (const { call, other } of pairs.sort((a, b) => a.apart - b.apart))
    if (!paired.has(call) && !paired.has(other)) paired.add(call).add(other);
  return log.filter((call) => !paired.has(call));
}

const minuteOf = (ms: number): number => Math.floor(ms / NEAR_MS);

const momentsOf = (call: LoggedCall): number[] =>
  call.startedAt ? [startOf(call), startOf(call) + call.durationSeconds * 1000] : [];

const distance = (call: LoggedCall, other: LoggedCall): number =>
  Math.min(...momentsOf(other).map((moment) => Math.abs(moment - startOf(call))));

/** Without a number on both sides, as for a group or a LID, the time has to decide. */
function canBeOne(one: LoggedCall, other: LoggedCall): boolean {
  if (one.service !== other.service || one.direction !== other.direction) return false;
  if ((one.missed && other.durationSeconds > 0) || (other.missed && one.durationSeconds > 0)) return false;
  const [ours = [], theirs = []] = [one, other].map(({ parties }) =>
    parties.filter(({ address }) => address.startsWith("+")).map(({ address }) => address.replace(/\D/g, "")),
  );
  return ours.length === 0 || theirs.length === 0 || ours.some((number) => theirs.includes(number));
}
