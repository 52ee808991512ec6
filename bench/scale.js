// Time, memory and disk use of pulls as phones grow. It needs about 15 GiB of disk and of memory.
import assert from "node:assert/strict";
import { join } from "node:path";
import { chosen } from "./support/hosts.js";
import { round, scratch, timeIbackup, timeProgram } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const ONE_PERCENT = { modify: 0.01 };
const CASES = [
  { name: "one file of 5 GiB", bulk: { count: 1, size: 5 * 2 ** 30 }, pulls: 1 },
  { name: "1 GiB in 2,000 files", bulk: { count: 2000, size: 536_871 }, pulls: 10 },
  { name: "130,000 files", bulk: { count: 130_000, size: [0, 2048] }, pulls: 2 },
  { name: "1,300,000 files", bulk: { count: 1_300_000, size: [0, 2048] }, pulls: 2 },
];

const rows = [];
for (const { name, bulk, pulls } of chosen(CASES)) {
  const dir = join(scratch, String(rows.length));
  await withPhone({ bulk }, async ({ udid, ask }) => {
    const runs = [];
    for (let i = 0; i < pulls; i++) {
      if (i > 0) await ask("change", ONE_PERCENT);
      timeProgram("sync", ["-f", scratch]);
      runs.push(timeIbackup(["pull", "--dir", dir]));
    }
    await ask("check", join(dir, udid));
    assert.equal(JSON.parse(timeIbackup(["snapshots", "--dir", dir, "--json"]).stdout).length, pulls);
    rows.push({
      phone: name,
      "first pull, s": round(runs[0].seconds),
      "1% changed, s": pulls > 1 ? round(runs.at(-1).seconds) : "",
      "peak MiB": runs
        .slice(0, 2)
        .map(({ mebibytes }) => Math.round(mebibytes))
        .join(", "),
      snapshots: pulls,
      "store, GiB": round(Number.parseInt(timeProgram("du", ["-sk", dir]).stdout, 10) / 2 ** 20),
    });
  });
}
console.table(rows);
if (rows.length === CASES.length) {
  const growth = (key) => round(rows.at(-1)[key] / rows.at(-2)[key], 1);
  console.log(
    `Ten times the files take ${growth("first pull, s")} times as long at first, then ${growth("1% changed, s")}.`,
  );
}
