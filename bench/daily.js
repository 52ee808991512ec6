// The pull that is run for years: 300 files have changed, and one snapshot is pruned. `RUNS=1 node bench/daily.js 60,`
import assert from "node:assert/strict";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { chosen, compare, ours, peer, RUNS, timePull } from "./support/hosts.js";
import { IBACKUP, scratch, timeProgram } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const CASES = [60_000, 600_000].map((count) => ({ name: `${count.toLocaleString("en")} files`, count }));
const CHANGED = 300;
const KEPT = 2;
const FLAGS = ["--keep-last", String(KEPT), "--json"];

const expectOnePruned = ({ stdout }) =>
  assert.equal(JSON.parse(stdout.trim().split("\n").at(-1)).pruned.length, 1);

/** The links, unlinks and renames of one pull, as the system sees them. */
function countNameChanges(dir) {
  const log = join(scratch, "strace");
  const strace = ["-f", "-c", "--seccomp-bpf", "-o", log, "-e", "trace=/^(link|unlink|rename)"];
  expectOnePruned(
    timeProgram("strace", [...strace, process.execPath, IBACKUP, "pull", "--dir", dir, ...FLAGS]),
  );
  return Number(readFileSync(log, "utf8").trim().split("\n").at(-1).trim().split(/\s+/)[3]);
}

function measure({ name, count }) {
  const dirs = { ours: join(scratch, "ours"), peer: join(scratch, "peer") };
  const hosts = Object.entries({ ours: ours(FLAGS), peer });
  return withPhone({ bulk: { count, size: [0, 2048] } }, async ({ udid, ask }) => {
    const nextDay = () => ask("change", { modify: CHANGED / count });
    // Up to the first pull that prunes.
    for (let day = 0; day <= KEPT; day++) {
      await nextDay();
      ours(FLAGS)(dirs.ours);
    }
    await nextDay();
    const nameChanges = countNameChanges(dirs.ours);
    await timePull(peer, dirs.peer, ask);

    const runs = { ours: [], peer: [] };
    for (let run = 0; run < RUNS; run++) {
      await nextDay();
      for (const [host, pull] of run % 2 ? hosts : hosts.toReversed())
        runs[host].push(await timePull(pull, dirs[host], ask));
      expectOnePruned(runs.ours.at(-1));
    }
    for (const dir of Object.values(dirs)) {
      await ask("check", join(dir, udid));
      rmSync(dir, { recursive: true });
    }
    return { phone: name, "links, unlinks, renames": nameChanges, ...compare(runs.ours, runs.peer) };
  });
}

const rows = [];
for (const each of chosen(CASES)) rows.push(await measure(each));
console.table(rows);
