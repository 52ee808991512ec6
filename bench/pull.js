// ibackup against `idevicebackup2 backup` followed by `sync -f`, in turn, with one phone and one disk.
import { mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { DiscardingHost } from "./support/discarding-host.js";
import { median, medianOf, round, scratch, timeIbackup, timeProgram } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const RUNS = Number(process.env.RUNS ?? 5);
const SMALL = [0, 8192];
const CASES = [
  { name: "20,000 small files", bulk: { count: 20_000, size: SMALL } },
  { name: "1 GiB in 64 files", bulk: { count: 64, size: 2 ** 24 } },
  { name: "150,000 files, 1% changed", bulk: { count: 150_000, size: SMALL }, change: { modify: 0.01 } },
];

const HOSTS = {
  ours: (dir) => timeIbackup(["pull", "--dir", dir]),
  peer: (dir) =>
    timeProgram("sh", ["-c", 'idevicebackup2 backup "$1" >/dev/null && sync -f "$1"', "sh", dir]),
};

async function measure({ name, bulk, change }) {
  const runs = { ours: [], peer: [], limit: [] };
  const root = join(scratch, "stores");
  await withPhone({ bulk }, async ({ udid, ask }) => {
    let discarding = new DiscardingHost();
    // The first round only warms up, or for an incremental case makes the backups to go on from.
    for (let run = 0; run <= RUNS; run++) {
      if (change) await ask("change", change);
      else discarding = new DiscardingHost();
      for (const host of run % 2 ? ["ours", "peer"] : ["peer", "ours"]) {
        // Nothing is deleted between runs: ext4 is slow to reuse the inodes that it has just freed.
        const dir = join(root, change ? host : `${host}-${run}`);
        mkdirSync(dir, { recursive: true });
        timeProgram("sync", ["-f", dir]);
        runs[host].push({ ...HOSTS[host](dir), transfer: await ask("transferSeconds") });
        await ask("check", join(dir, udid));
      }
      await discarding.backUp();
      runs.limit.push(await ask("transferSeconds"));
    }
  });
  rmSync(root, { recursive: true });
  const [ours, peer] = [runs.ours.slice(1), runs.peer.slice(1)];
  const compare = (key) =>
    `${round(medianOf(ours, key))} / ${round(medianOf(peer, key))} = ${round(medianOf(ours, key) / medianOf(peer, key))}`;
  return {
    work: name,
    "whole, s (ours / peer)": compare("seconds"),
    "transfer, s": compare("transfer"),
    "discarding host, s": round(median(runs.limit.slice(1))),
    "our peak MiB": Math.round(Math.max(...runs.ours.map(({ mebibytes }) => mebibytes))),
  };
}

const rows = [];
for (const each of CASES.filter(({ name }) => name.includes(process.argv[2] ?? "")))
  rows.push(await measure(each));
console.table(rows);
