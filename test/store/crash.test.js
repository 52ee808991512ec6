// `npm run test:full` runs every point; `npm run test:slow` a seeded sample of them.
import { existsSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { expectWhole, findPoints, history, interrupt, OPTIONS, sample } from "../support/crashing.js";
import { FULL } from "../support/pace.js";
import { ibackup } from "../support/run.js";
import { scratch } from "../support/scratch.js";
import { hashBackup } from "../support/simulator.js";
import { lacksExfat, lacksTmpfs, mountExfat, mountTmpfs } from "../support/volumes.js";

const FULL_COUNT = 200;
/** A day with fewer changes may not reach a point. */
const SPARE_POINTS = 12;
const TIME_LIMIT = FULL ? 3_600_000 : 300_000;

async function crashEverywhere(dir, { hardLinks, quickCount, full = FULL }) {
  const world = await history(dir);
  const { onDisk, onWire } = await findPoints(world, hardLinks);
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
      await world.finish();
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
  it("on an ordinary disk", () => crashEverywhere(scratch(), { hardLinks: true, quickCount: 1 }));

  it.skipIf(lacksExfat())("on exFAT", () =>
    crashEverywhere(mountExfat(), { hardLinks: false, quickCount: 1 }),
  );

  it.skipIf(!FULL || lacksTmpfs())("on a small tmpfs", async () => {
    await crashEverywhere(mountTmpfs("16m").path, { hardLinks: true, quickCount: 1, full: false });
  });

  it.skipIf(lacksTmpfs())("on a tmpfs that fills up at any moment", async () => {
    const { path } = mountTmpfs("8m");
    const world = await history(path);
    const filler = join(path, "filler");
    const outcomes = new Set();
    for (let pages = 0; pages < FULL_COUNT; pages += FULL ? 1 : 49) {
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
      await world.finish();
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
