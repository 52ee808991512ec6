// Times the whole `messages export` command on databases whose text is only in attributedBody.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, readdirSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { SmsBuilder } from "#built/mocks/personal/sms-builder.js";

const IBACKUP = join(import.meta.dirname, "../bin/ibackup.js");
const RUNS = 3;
const CHATS = 100;
const CASES = [
  [50_000, ["html"]],
  [200_000, ["html", "txt", "csv", "json", "jsonl"]],
  [500_000, ["html"]],
];
const WORDS =
  "are we still on for dinner tonight I'll be there at seven & bring the café's cake 🎂 thanks".split(" ");
const MARKER = { html: 'class="bubble"', txt: "№", csv: "№", json: '"chatId"', jsonl: '"chatId"' };

// On Linux, maxRSS starts at the size of the parent process.
const REPORT_USAGE = `
  import { existsSync, readFileSync } from "node:fs";
  import { isMainThread } from "node:worker_threads";
  if (isMainThread) process.on("exit", () => {
    const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
    const status = existsSync("/proc/self/status") ? readFileSync("/proc/self/status", "utf8") : "";
    const peak = Number(/VmHWM:\\s*(\\d+)/.exec(status)?.[1] ?? maxRSS);
    console.error("\\n" + JSON.stringify({ cpu: (userCPUTime + systemCPUTime) / 1e6, mebibytes: peak / 1024 }));
  });`;

/** Ten years of messages of 2 to 17 words. The largest conversation has a fifth of them. */
function buildDatabase(path, count) {
  const database = new SmsBuilder();
  const people = Array.from({ length: CHATS }, (_, i) => {
    const identifier = `+120255501${String(i).padStart(2, "0")}`;
    const handle = database.addHandle(identifier);
    return { handle, chat: database.addChat({ members: [handle], identifier }) };
  });
  let state = 1;
  const random = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  for (let i = 0; i < count; i++) {
    const { handle, chat } = people[Math.floor(random() ** 3 * CHATS)];
    const words = Array.from({ length: 2 + random() * 16 }, () => WORDS[Math.floor(random() * WORDS.length)]);
    const at = Date.UTC(2015, 0, 1) + Math.floor((i / count) * 3650 * 86_400_000);
    database.addMessage({
      chat,
      from: random() < 0.5 ? handle : undefined,
      at,
      body: `${words.join(" ")} №${i}`,
    });
  }
  database.save(path);
}

function measure(database, format, count, out) {
  const hook = `data:text/javascript,${encodeURIComponent(REPORT_USAGE)}`;
  const options = ["--format", format, "--out", out, "--timezone", "Europe/London", "--json"];
  const started = performance.now();
  const run = spawnSync(
    process.execPath,
    ["--import", hook, IBACKUP, "messages", "export", database, ...options],
    {
      encoding: "utf8",
    },
  );
  const seconds = (performance.now() - started) / 1000;
  assert.equal(run.status, 0, run.stderr);
  assert.deepEqual(JSON.parse(run.stdout).warnings, []);
  const written = readdirSync(out, { recursive: true })
    .filter((name) => name.endsWith(`.${format}`))
    .reduce((sum, name) => sum + readFileSync(join(out, name), "utf8").split(MARKER[format]).length - 1, 0);
  assert.equal(written, count);
  rmSync(out, { recursive: true });
  return { seconds, ...JSON.parse(run.stderr.trim().split("\n").at(-1)) };
}

const folder = mkdtempSync(join(tmpdir(), "ibackup-bench-"));
try {
  const rows = [];
  for (const [count, formats] of CASES) {
    const database = join(folder, `${count}.db`);
    buildDatabase(database, count);
    for (const format of formats) {
      const runs = Array.from({ length: RUNS }, () => measure(database, format, count, join(folder, "out")));
      const median = (key) => runs.map((run) => run[key]).sort((a, b) => a - b)[RUNS >> 1];
      rows.push({
        format,
        messages: count,
        seconds: Number(median("seconds").toFixed(2)),
        "CPU seconds": Number(median("cpu").toFixed(2)),
        "messages a second": Math.round(count / median("seconds")),
        "peak MiB": Math.round(median("mebibytes")),
      });
    }
    rmSync(database);
  }
  console.table(rows);
  const [small, large] = [rows[0], rows.at(-1)];
  console.log(
    `Ten times the messages take ${(large.seconds / small.seconds).toFixed(1)} times as long as HTML.`,
  );
} finally {
  rmSync(folder, { recursive: true, force: true });
}
