// Times the whole `messages export` command on databases whose text is only in attributedBody.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { SmsBuilder } from "#built/mocks/personal/sms-builder.js";
import { medianOf, round, scratch, timeIbackup } from "./support/measure.js";

const RUNS = Number(process.env.RUNS ?? 3);
const CHATS = 100;
const CASES = [
  [50_000, ["html"]],
  [200_000, ["html", "txt", "csv", "json", "jsonl"]],
  [500_000, ["html"]],
];
const WORDS =
  "are we still on for dinner tonight I'll be there at seven & bring the café's cake 🎂 thanks".split(" ");
const MARKER = { html: 'class="bubble"', txt: "№", csv: "№", json: '"chatId"', jsonl: '"chatId"' };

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
  const options = ["--format", format, "--out", out, "--timezone", "Europe/London", "--json"];
  const run = timeIbackup(["messages", "export", database, ...options]);
  assert.deepEqual(JSON.parse(run.stdout).warnings, []);
  const written = readdirSync(out, { recursive: true })
    .filter((name) => name.endsWith(`.${format}`))
    .reduce((sum, name) => sum + readFileSync(join(out, name), "utf8").split(MARKER[format]).length - 1, 0);
  assert.equal(written, count);
  rmSync(out, { recursive: true });
  return run;
}

const rows = [];
for (const [count, formats] of CASES) {
  const database = join(scratch, `${count}.db`);
  buildDatabase(database, count);
  for (const format of formats) {
    const runs = Array.from({ length: RUNS }, () => measure(database, format, count, join(scratch, "out")));
    rows.push({
      format,
      messages: count,
      seconds: round(medianOf(runs, "seconds")),
      "CPU seconds": round(medianOf(runs, "cpu")),
      "messages a second": Math.round(count / medianOf(runs, "seconds")),
      "peak MiB": Math.round(medianOf(runs, "mebibytes")),
    });
  }
  rmSync(database);
}
console.table(rows);
const [small, large] = [rows[0], rows.at(-1)];
console.log(
  `Ten times the messages take ${(large.seconds / small.seconds).toFixed(1)} times as long as HTML.`,
);
