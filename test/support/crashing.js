// Interrupts the real command at chosen points of a pull, and says what must hold afterwards.
import { existsSync, readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { expect } from "vitest";
import { verifyBackup } from "../../src/jobs/verify.js";
import { phoneAndStore } from "./pulling.js";
import { ibackup, startIbackup } from "./run.js";
import { scratch } from "./scratch.js";
import { hashBackup } from "./simulator.js";
import { expectNothingLingers } from "./spare.js";

const KILLER = resolve(import.meta.dirname, "kill-at.cjs");
const A_DAY = { modify: 0.3, add: 2, remove: 2 };
/** A phone wants 128 MiB to spare, which the small disks here do not have. */
export const OPTIONS = { retention: { keepLast: 2 }, freeBytes: 2 ** 40 };

export const sample = (items, count) =>
  fc.sample(fc.shuffledSubarray(items, { minLength: count, maxLength: count }), { numRuns: 1 })[0];

/** A phone with two snapshots and a spare tree, so that each further pull reuses one, publishes and prunes. */
export async function history(dir, { index = false } = {}) {
  const world = await phoneAndStore({ personal: index }, dir);
  const versions = [];
  const reruns = [];
  const nextDay = () => {
    world.phone.change(index ? { ...A_DAY, messages: 2 } : A_DAY);
    versions.push(world.phone.expectedBackup());
  };
  for (let day = 0; day < 3; day++) {
    nextDay();
    await world.pull({ ...OPTIONS, index });
  }
  const start = (env = {}, ...flags) =>
    startIbackup(
      [
        "pull",
        "--dir",
        dir,
        "--keep-last",
        "2",
        "--free-space",
        "1T",
        index ? "--index" : "--no-index",
        ...flags,
      ],
      {
        env: { STORE: dir, NODE_OPTIONS: `--require ${JSON.stringify(KILLER)}`, ...env },
      },
    );
  const finish = async () => {
    await world.pull({ ...OPTIONS, index });
    world.expectCurrent();
    expectNothingLingers(world.layout);
    // A run that starts over has a Status.plist of its own.
    reruns[versions.length - 1] = world.phone.expectedBackup();
  };
  return { ...world, versions, reruns, nextDay, start, finish };
}

/** Watches one pull, and gives a point at each step of the phone and at each kind of change to the disk. */
export async function findPoints({ phone, nextDay, start }, hardLinks = true) {
  const log = join(scratch(), "steps");
  nextDay();
  expect((await start({ STEP_LOG: log }).finished).code).toBe(0);
  const counts = new Map();
  for (const step of readFileSync(log, "utf8").trim().split("\n"))
    counts.set(step, (counts.get(step) ?? 0) + 1);
  expect(counts.has("rename /.ibackup/UDID/trash/spare/N")).toBe(hardLinks);
  const onDisk = [...counts].flatMap(([step, count]) => spread(count).map((nth) => ({ step, nth: nth + 1 })));
  const onWire = phone.jobs
    .at(-1)
    .steps.flatMap(({ name, points }) => spread(points).map((skip) => ({ step: name, skip })))
    .flatMap((point) => ["drop", "kill"].map((by) => ({ ...point, by })));
  return { onDisk, onWire };
}

/** Up to nine positions, staying clear of the end where the count varies from day to day. */
function spread(count) {
  const last = count > 4 ? Math.floor(count * 0.7) : count - 1;
  return [...new Set(Array.from({ length: 9 }, (_, i) => Math.round((last * i) / 8)))];
}

export async function interrupt({ phone, start }, { step, nth, skip, by }) {
  const running = start(by ? {} : { KILL_AT: JSON.stringify({ step, nth }) });
  const kill = async () => {
    running.child.kill("SIGKILL");
    await running.finished;
  };
  if (by) phone.inject({ step, skip, action: by === "drop" ? "drop" : kill });
  const { code, signal } = await running.finished;
  phone.agent.faults.clear();
  return signal === "SIGKILL" || code === 16;
}

export async function expectWhole({ dir, layout, versions, reruns, snapshots }, hardLinks) {
  if (!hardLinks && !existsSync(join(layout.published, "Status.plist"))) {
    // Files were being renamed into place. No tool takes that for a finished backup, and any writer completes it.
    expect(existsSync(layout.publishIntent)).toBe(true);
    expect((await ibackup(["prune", "--dir", dir])).code).toBe(0);
  }
  // Not toContainEqual, which takes any two maps for equal.
  const isAmong = (days, path) => {
    const found = hashBackup(path);
    const first = Math.max(0, versions.length - days);
    return [...versions.slice(first), ...reruns.slice(first)].some((version) =>
      isDeepStrictEqual(version, found),
    );
  };
  expect(isAmong(2, layout.published)).toBe(true);
  expect(snapshots().filter(({ path }) => !isAmong(4, path))).toEqual([]);
  for (const { path } of snapshots()) expect((await verifyBackup(path)).problems).toEqual([]);
}
