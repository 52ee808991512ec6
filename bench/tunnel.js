// `media get` of one large file through lockdown and through the iOS 17 tunnel, in turn.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { medianOf, round, scratch, timeIbackup } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const RUNS = Number(process.env.RUNS ?? 5);
const MEBIBYTES = Number(process.env.MEBIBYTES ?? 512);

await withPhone({}, async ({ ask }) => {
  const digest = await ask("addMedia", "/large", MEBIBYTES * 2 ** 20);
  const copy = join(scratch, "large");
  const runs = { lockdown: [], tunnel: [] };
  for (let run = 0; run < RUNS; run++) {
    for (const via of Object.keys(runs)) {
      const before = await ask("cpuSeconds");
      const timed = timeIbackup(["media", "get", "/large", copy, "--via", via]);
      runs[via].push({ ...timed, phoneCpu: (await ask("cpuSeconds")) - before });
      assert.equal(hash("sha256", readFileSync(copy)), digest);
      rmSync(copy);
    }
  }
  console.table(
    Object.entries(runs).map(([via, timed]) => ({
      via,
      "MiB/s": Math.round(MEBIBYTES / medianOf(timed, "seconds")),
      "of lockdown's rate": round(medianOf(runs.lockdown, "seconds") / medianOf(timed, "seconds")),
      "our CPU, s": round(medianOf(timed, "cpu")),
      "simulator's CPU, s": round(medianOf(timed, "phoneCpu")),
      "our peak MiB": Math.round(medianOf(timed, "mebibytes")),
    })),
  );
});
