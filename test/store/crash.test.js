// `npm run test:crash` runs every point; `npm test` a seeded sample of them.
import { existsSync, readFileSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { verifyBackup } from "../../src/jobs/verify.js";
import { phoneAndStore } from "../support/pulling.js";
import { ibackup, startIbackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";
import { lacksExfat, lacksTmpfs, mountExfat, mountTmpfs } from "../support/volumes.js";

const FULL = process.env.npm_lifecycle_event === "test:crash";
const FULL_COUNT = 200;
/** A day with fewer changes may not reach a point. */
const SPARE_POINTS = 12;
const TIME_LIMIT = FULL ? 3_600_000 : 300_000;
const KILLER = resolve(import.meta.dirname, "../support/kill-at.cjs");
const A_DAY = { modify: 0.3, add: 2, remove: 2 };
/** A phone wants 128 MiB to spare, which the small disks here do not have. */
const OPTIONS = { retention: { keepLast: 2 }, freeBytes: 2 ** 40 };

const sample = (items, count) =>
  fc.sample(fc.shuffledSubarray(items, { minLength: count, maxLength: count }), { numRuns: 1 })[0];

/** A phone with two snapshots, so that each further pull also publishes and prunes. */
async function history(dir) {
  const world = await phoneAndStore({}, dir);
  const versions = [];
  const nextDay = () => {
    world.phone.change(A_DAY);
    versions.push(world.phone.expectedBackup());
  };
  for (let day = 0; day < 2; day++) {
    nextDay();
    await world.pull(OPTIONS);
  }
  const start = (env = {}, ...flags) =>
    startIbackup(["pull", "--dir", dir, "--keep-last", "2", "--free-space", "1T", "--no-index", ...flags], {
      env: { STORE: dir, NODE_OPTIONS: `--require ${JSON.stringify(KILLER)}`, ...env },
    });
  return { ...world, versions, nextDay, start };
}

/** Watches one pull, and gives a point at each step of the phone and at each kind of change to the disk. */
async function findPoints({ phone, nextDay, start }) {
  const log = join(scratch(), "steps");
  nextDay();
  expect((await start({ STEP_LOG: log }).finished).code).toBe(0);
  const counts = new Map();
  for (const step of readFileSync(log, "utf8").trim().split("\n"))
    counts.set(step, (counts.get(step) ?? 0) + 1);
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

async function interrupt({ phone, start }, { step, nth, skip, by }) {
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

async function expectWhole({ dir, layout, versions, snapshots }, hardLinks) {
  if (!hardLinks && !existsSync(join(layout.published, "Status.plist"))) {
    // Files were being renamed into place. No tool takes that for a finished backup, and any writer completes it.
    expect(existsSync(layout.publishIntent)).toBe(true);
    expect((await ibackup(["prune", "--dir", dir])).code).toBe(0);
  }
  expect(versions.slice(-2)).toContainEqual(hashBackup(layout.published));
  for (const { path } of snapshots()) {
    const found = hashBackup(path);
    expect(versions.slice(-4).some((version) => isDeepStrictEqual(version, found))).toBe(true);
  }
  expect((await verifyBackup(layout.published)).problems).toEqual([]);
}

async function crashEverywhere(dir, { hardLinks, quickCount, full = FULL }) {
  const world = await history(dir);
  const { onDisk, onWire } = await findPoints(world);
  const committing = onDisk.filter(({ step }) => /^rename|publishing\.json$/.test(step));
  // The full run has each step once, and as many of the repeated ones as it takes.
  const all = [...onDisk, ...onWire];
  const firsts = all.filter(({ nth, skip }) => nth === 1 || skip === 0);
  const repeats = all.filter((point) => !firsts.includes(point));
  const points = full
    ? [...firsts, ...sample(repeats, FULL_COUNT + SPARE_POINTS - firsts.length)]
    : [committing, onDisk, onWire].flatMap((kind) => sample(kind, quickCount));
  let struck = 0;
  for (const [i, point] of points.entries()) {
    world.nextDay();
    try {
      if (await interrupt(world, point)) struck++;
      await expectWhole(world, hardLinks);
      if (i % 5 === 4) {
        await interrupt(world, { step: "any", nth: 3 + (i % 23) });
        await expectWhole(world, hardLinks);
      }
      await world.pull(OPTIONS);
      world.expectCurrent();
      expect(world.snapshots()).toHaveLength(hardLinks ? 2 : 1);
      expect(existsSync(world.layout.setAside)).toBe(false);
    } catch (cause) {
      throw new Error(`After an interruption at ${JSON.stringify(point)}`, { cause });
    }
  }
  if (full) console.log(`${struck} of ${points.length} points interrupted a pull.`);
  expect(struck).toBeGreaterThanOrEqual(full ? FULL_COUNT : points.length - 1);
}

describe("an interrupted pull leaves a whole backup, and the next one finishes", {
  timeout: TIME_LIMIT,
}, () => {
  it("on an ordinary disk", () => crashEverywhere(scratch(), { hardLinks: true, quickCount: 4 }));

  it.skipIf(lacksExfat())("on exFAT", () =>
    crashEverywhere(mountExfat(), { hardLinks: false, quickCount: 2 }),
  );

  it.skipIf(lacksTmpfs())("on a small tmpfs", async () => {
    await crashEverywhere(mountTmpfs("16m").path, { hardLinks: true, quickCount: 1, full: false });
  });

  it.skipIf(lacksTmpfs())("on a tmpfs that fills up at any moment", async () => {
    const { path } = mountTmpfs("8m");
    const world = await history(path);
    const filler = join(path, "filler");
    const outcomes = new Set();
    for (let pages = 0; pages < FULL_COUNT; pages += FULL ? 1 : 19) {
      world.nextDay();
      const { bavail, bsize } = statfsSync(path);
      writeFileSync(filler, Buffer.alloc((bavail - Math.floor(pages / 2)) * bsize));
      const pulled = world.pull(OPTIONS);
      outcomes.add(
        await pulled.then(
          () => "finished",
          ({ code }) => code,
        ),
      );
      await expectWhole(world, true);
      rmSync(filler);
      await world.pull(OPTIONS);
      world.expectCurrent();
    }
    expect([...outcomes].sort()).toEqual(["DISK_FULL", "finished"]);
  });
});

describe.skipIf(lacksExfat())("a full backup on exFAT, killed between the renames of its folders", () => {
  async function killed() {
    const world = await history(mountExfat());
    world.nextDay();
    const env = { KILL_AT: JSON.stringify({ step: "rename /.ibackup/UDID/staging/next", nth: 1 }) };
    expect((await world.start(env, "--full").finished).signal).toBe("SIGKILL");
    expect(world.snapshots().map(({ path }) => hashBackup(path))).toEqual([world.versions.at(-2)]);
    return world;
  }

  it("is published by the next command that writes", async () => {
    const world = await killed();
    await ibackup(["prune", "--dir", world.dir]);
    world.expectCurrent();
  });

  it("gives way to the previous one if someone has deleted staging meanwhile", async () => {
    const { dir, layout, versions } = await killed();
    rmSync(layout.staging, { recursive: true });
    await ibackup(["prune", "--dir", dir]);
    expect(hashBackup(layout.published)).toEqual(versions.at(-2));
  });
});
