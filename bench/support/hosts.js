// ibackup and its peer, `idevicebackup2 backup` followed by `sync -f`, each timed over one pull.
import { mkdirSync } from "node:fs";
import { medianOf, round, timeIbackup, timeProgram } from "./measure.js";

export const RUNS = Number(process.env.RUNS ?? 3);

export const ours =
  (flags = [], env = {}) =>
  (dir) =>
    timeIbackup(["pull", "--dir", dir, ...flags], { env: { ...process.env, ...env } });

export const peer = (dir) =>
  timeProgram("sh", ["-c", 'idevicebackup2 backup "$1" >/dev/null && sync -f "$1"', "sh", dir]);

/** Starts from a flushed disk. `transfer` is the time from request to response as the phone sees it. */
export async function timePull(host, dir, ask) {
  mkdirSync(dir, { recursive: true });
  timeProgram("sync", ["-f", dir]);
  return { ...host(dir), transfer: await ask("transferSeconds") };
}

/** The columns that hold our runs against the peer's. */
export function compare(ourRuns, peerRuns) {
  const ratio = (key) => {
    const [a, b] = [medianOf(ourRuns, key), medianOf(peerRuns, key)];
    return `${round(a)} / ${round(b)} = ${round(a / b)}`;
  };
  return {
    "whole, s (ours / peer)": ratio("seconds"),
    "transfer, s": ratio("transfer"),
    "our peak MiB": Math.round(Math.max(...ourRuns.map(({ mebibytes }) => mebibytes))),
  };
}

/** The cases whose name begins with the command's argument. */
export function chosen(cases) {
  const found = cases.filter(({ name }) => name.startsWith(process.argv[2] ?? ""));
  if (found.length > 0) return found;
  console.error(`Name the start of a case: ${cases.map(({ name }) => `"${name}"`).join(", ")}.`);
  process.exit(2);
}
