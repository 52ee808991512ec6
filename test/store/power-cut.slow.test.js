// The command is killed at a point of a pull, and its disk then loses all that was not flushed.
import { existsSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { describe, expect, it } from "vitest";
import { checkIndex } from "../../src/jobs/message-index/client.js";
import { knownIndexDamage } from "../../src/jobs/message-index/damage.js";
import { expectWhole, findPoints, history, interrupt, sample } from "../support/crashing.js";
import { FULL } from "../support/pace.js";
import { scratch } from "../support/scratch.js";
import { lacksExt4, mountExt4 } from "../support/volumes.js";

const JOURNALS = ["lost", "kept"];
const FULL_COUNT = 80;
const AFTER_SUCCESS = { step: "never", nth: 1 };

async function onOwnDisk(options) {
  const { path, cutPower } = mountExt4();
  return { ...(await history(join(path, "store"), options)), cutPower };
}

async function expectSurvival(world, reportedSuccess) {
  await expectWhole(world, true);
  if (reportedSuccess) world.expectCurrent();
}

/** Gives whether the pull was still running. */
async function cutAt(world, point, journal) {
  const { layout } = world;
  world.nextDay();
  const struck = await interrupt(world, point);
  world.cutPower(journal);
  await expectSurvival(world, !struck);
  // A backup that lost its record would verify, as another tool's.
  const kept = world.snapshots().map(({ origin, damage }) => ({ origin, damage }));
  expect(kept).toEqual(Array(Math.max(2, kept.length)).fill({ origin: "pull", damage: null }));
  expect(knownIndexDamage(layout)).toBeUndefined();
  expect(struck ? ["sound", "unchecked"] : ["sound"]).toContain((await checkIndex(layout)).status);

  await world.finish();
  expect([world.said("warning"), world.snapshots().length, existsSync(layout.setAside)]).toEqual([
    [],
    2,
    false,
  ]);
  return struck;
}

function choose({ onDisk, onWire }) {
  const matching = (pattern) => onDisk.filter(({ step }) => pattern.test(step));
  const wire = onWire.filter(({ by }) => by === "kill");
  const [publishing, pruning, indexing] = [/^rename|publishing\.json/, /trash/, /messages\.db/].map(matching);
  const inTurn = (points) => points.map((point, i) => [point, JOURNALS[i % 2]]);
  if (!FULL)
    return inTurn([
      ...[wire, publishing, pruning, indexing].flatMap((kind) => sample(kind, 1)),
      AFTER_SUCCESS,
    ]);
  // Every step that orders the others gets both kinds of cut.
  const decisive = matching(/^(rename|fsync) (?!.*staging\/)|^rename .*next$|^rm .*publishing\.json$/).filter(
    ({ step, nth }) => nth === 1 || /messages\.db/.test(step),
  );
  const both = [...decisive, AFTER_SUCCESS].flatMap((point) => JOURNALS.map((journal) => [point, journal]));
  const others = [...sample(wire, 16), ...sample(pruning, 4)];
  const rest = onDisk.filter((point) => !decisive.includes(point) && !others.includes(point));
  return [
    ...both,
    ...inTurn([...others, ...sample(rest, Math.max(10, FULL_COUNT - both.length - others.length))]),
  ];
}

describe.skipIf(lacksExt4())("a power cut on ext4", { timeout: FULL ? 1_800_000 : 300_000 }, () => {
  it("leaves a whole backup and a sound index, keeps what was reported, and the next pull finishes", async () => {
    const world = await onOwnDisk({ index: true });
    const cuts = choose(await findPoints(world));
    let struck = 0;
    for (const [point, journal] of cuts) {
      try {
        if (await cutAt(world, point, journal)) struck++;
      } catch (cause) {
        throw new Error(`After a cut at ${JSON.stringify(point)}, with the journal ${journal}`, { cause });
      }
    }
    expect(await checkIndex(world.layout)).toEqual({ status: "sound" });
    if (FULL) console.log(`${struck} of ${cuts.length} cuts interrupted a pull.`);
    // A day with fewer changes may not reach a point.
    expect(struck).toBeGreaterThanOrEqual(Math.floor(cuts.length * 0.9) - 1);
  });

  it.each([
    ["the flush of the disk", "kept", withoutDiskFlush],
    ...(FULL ? [["every fsync", "lost", () => ({ SKIP_FSYNC: "1" })]] : []),
  ])("loses a reported backup if %s is left out, and the journal is %s", async (_, journal, sabotage) => {
    const world = await onOwnDisk();
    const pullAndCut = async (env) => {
      world.nextDay();
      // Pruning flushes the whole disk once more, which would save the backup.
      expect((await world.start(env, "--no-prune").finished).code).toBe(0);
      world.cutPower(journal);
    };
    await pullAndCut({});
    await expectSurvival(world, true);
    await pullAndCut(sabotage());
    await expect(expectSurvival(world, true)).rejects.toMatchObject({ name: "AssertionError" });
  });
});

/** A `sync` that does nothing, and a preload that hides the native package, which flushes too. */
function withoutDiskFlush() {
  const folder = scratch();
  writeFileSync(join(folder, "sync"), "#!/bin/sh\n", { mode: 0o755 });
  return {
    PATH: folder + delimiter + process.env.PATH,
    NODE_OPTIONS: `--require ${JSON.stringify(join(import.meta.dirname, "../support/refuse.cjs"))}`,
    REFUSE: JSON.stringify({ call: "rmSync", times: 0 }),
  };
}
