// `media get` of one large file through lockdown and through the iOS 17 tunnel, in turn.
// What the same command takes for a file of one byte is its start-up, which would flatter the slower way.
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { medianOf, round, scratch, timeIbackup } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const RUNS = Number(process.env.RUNS ?? 5);
const MEBIBYTES = Number(process.env.MEBIBYTES ?? 512);

await withPhone({}, async ({ ask }) => {
  const digests = {
    "/large": await ask("addMedia", "/large", MEBIBYTES * 2 ** 20),
    "/tiny": await ask("addMedia", "/tiny", 1),
  };
  const get = async (path, via) => {
    const copy = join(scratch, "copy");
    const before = await ask("cpuSeconds");
    const timed = timeIbackup(["media", "get", path, copy, "--via", via]);
    const phoneCpu = (await ask("cpuSeconds")) - before;
    assert.equal(hash("sha256", readFileSync(copy)), digests[path]);
    rmSync(copy);
    return { ...timed, phoneCpu };
  };
  const runs = { lockdown: [], tunnel: [] };
  for (let run = 0; run < RUNS; run++) {
    for (const via of Object.keys(runs))
      runs[via].push({ startUp: (await get("/tiny", via)).seconds, ...(await get("/large", via)) });
  }
  const transfer = (timed) => medianOf(timed, "seconds") - medianOf(timed, "startUp");
  console.table(
    Object.entries(runs).map(([via, timed]) => ({
      via,
      "MiB/s in all": Math.round(MEBIBYTES / medianOf(timed, "seconds")),
      "start-up, s": round(medianOf(timed, "startUp")),
      "MiB/s without it": Math.round(MEBIBYTES / transfer(timed)),
      "of lockdown's": round(transfer(runs.lockdown) / transfer(timed)),
      "our CPU, s": round(medianOf(timed, "cpu")),
      "simulator's CPU, s": round(medianOf(timed, "phoneCpu")),
      "our peak MiB": Math.round(medianOf(timed, "mebibytes")),
    })),
  );
});
