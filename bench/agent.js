// The real agent over 200 cycles of attach, backup, prune, index and hook: do memory and descriptors stay flat?
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { IBACKUP, median, scratch } from "./support/measure.js";
import { withPhone } from "./support/phone.js";

const CYCLES = 200;
const GROUP = 25;
const dir = join(scratch, "store");

await withPhone({ personal: true }, async ({ udid, ask }) => {
  const flags = ["--dir", dir, "--interval", "0.001s", "--overdue-after", "1d", "--hook", "true", "--json"];
  const agent = spawn(process.execPath, [IBACKUP, "agent", ...flags], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const samples = [];
  try {
    for await (const line of createInterface(agent.stdout)) {
      const { event, message } = JSON.parse(line);
      assert.ok(event !== "failed" && event !== "warning", message);
      if (event !== "finished") continue;
      await ask("unplug");
      await sleep(100);
      const status = readFileSync(`/proc/${agent.pid}/status`, "utf8");
      samples.push({
        memory: /VmRSS:\s*(\d+)/.exec(status)[1] / 1024,
        descriptors: readdirSync(`/proc/${agent.pid}/fd`).length,
      });
      if (samples.length === CYCLES) break;
      await ask("change", { messages: samples.length % GROUP === 1, modify: 0.2 });
      await ask("plug");
    }
  } finally {
    agent.kill();
  }
  assert.equal(samples.length, CYCLES);
  await ask("check", join(dir, udid));
  console.table(
    Array.from({ length: CYCLES / GROUP }, (_, i) => {
      const group = samples.slice(i * GROUP, (i + 1) * GROUP);
      return {
        cycles: `${i * GROUP + 1}-${(i + 1) * GROUP}`,
        "resident MiB": Math.round(median(group.map(({ memory }) => memory))),
        descriptors: median(group.map(({ descriptors }) => descriptors)),
      };
    }),
  );
});
