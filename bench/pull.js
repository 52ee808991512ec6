// First pulls by ibackup and by its peer, in turn, with one phone and one disk. `RUNS=1 node bench/pull.js paced`
import { rmSync } from "node:fs";
import { join } from "node:path";
import { DiscardingHost } from "./support/discarding-host.js";
import { chosen, compare, ours, peer, RUNS, timePull } from "./support/hosts.js";
import { median, round, scratch } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const GIBIBYTE = { count: 64, size: 2 ** 24 };
const CASES = [
  { name: "20,000 small files", bulk: { count: 20_000, size: [0, 8192] } },
  { name: "1 GiB in 64 files", bulk: GIBIBYTE },
  { name: "paced to 150 MB/s, 1 GiB", bulk: GIBIBYTE, bytesPerSecond: 150e6 },
];

const OURS = {
  "if present": ours(),
  // As on a Raspberry Pi 4 or an older Intel processor.
  ...(process.arch === "x64" && { off: ours([], { OPENSSL_ia32cap: ":~0x20000000" }) }),
};

async function measure({ name, bulk, bytesPerSecond }) {
  const hosts = Object.entries({ ...OURS, peer });
  const runs = Object.fromEntries(hosts.map(([host]) => [host, []]));
  const limits = [];
  const root = join(scratch, "stores");
  await withPhone({ bulk }, async ({ udid, ask }) => {
    // Warms the phone up.
    await new DiscardingHost().backUp();
    if (bytesPerSecond) await ask("pace", bytesPerSecond);
    for (let run = 0; run < RUNS; run++) {
      for (const [host, pull] of run % 2 ? hosts : hosts.toReversed()) {
        // Nothing is deleted between runs: ext4 is slow to reuse the inodes that it has just freed.
        const dir = join(root, `${host}-${run}`);
        runs[host].push(await timePull(pull, dir, ask));
        await ask("check", join(dir, udid));
      }
      await new DiscardingHost().backUp();
      limits.push(await ask("transferSeconds"));
    }
  });
  rmSync(root, { recursive: true });
  return Object.keys(OURS).map((host) => ({
    work: name,
    "SHA instructions": host,
    ...compare(runs[host], runs.peer),
    "discarding host, s": round(median(limits)),
  }));
}

const rows = [];
for (const each of chosen(CASES)) rows.push(...(await measure(each)));
console.table(rows);
