// `ibackup list-devices` with one paired phone, against starting Node.js and doing nothing.
import assert from "node:assert/strict";
import { IBACKUP, median, round, timeProgram } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const RUNS = 41;

await withPhone({}, ({ udid }) => {
  const [bare, ours] = [[], []];
  for (let run = 0; run < RUNS; run++) {
    bare.push(timeProgram(process.execPath, ["-e", "0"]).seconds);
    const { seconds, stdout } = timeProgram(process.execPath, [IBACKUP, "list-devices"]);
    assert.match(stdout, new RegExp(`${udid} +Simulated iPhone .* yes`));
    ours.push(seconds);
  }
  console.table([
    {
      "list-devices, ms": round(median(ours) * 1000, 1),
      "node -e 0, ms": round(median(bare) * 1000, 1),
      ratio: round(median(ours) / median(bare)),
    },
  ]);
});
