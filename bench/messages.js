// Times reading, indexing and searching messages whose text is only in attributedBody, plain and sealed.
// Usage: node bench/messages.js [MESSAGES...]. Each measurement runs in a process of its own.
import assert from "node:assert/strict";
import { cpSync, mkdirSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { indexAfterPull } from "#built/src/jobs/message-index/client.js";
import { phoneLayout } from "#built/src/store/layout.js";
import { medianOf, scratch, timeIbackup, timeNode } from "./support/measure.js";
import { messageDatabase, QUERIES, RARE } from "./support/messages.js";

const UDID = "00008110-000A1B2C3D4E5F60";
const RUNS = 3;
/** With more messages than this, the steps that go through all of them run only once. */
const MOST_TO_REPEAT = 100_000;
const NEW_MESSAGES = 1000;
const LIMIT = 100;

/** Set for the encrypted runs. The keybag has few rounds, so no time goes to checking it. */
const password = () => process.env.BACKUP_PASSWORD || undefined;

async function open(name, options) {
  const { openMessages } = await import("#built/src/messages/open/messages.js");
  return openMessages(name, { password: password(), ...options });
}

async function writePhone(layout, count, extra) {
  const { writeBackup } = await import("../test/support/backup-fixture.js");
  rmSync(layout.published, { recursive: true, force: true });
  writeBackup(
    layout.published,
    [{ domain: "HomeDomain", path: "Library/SMS/sms.db", content: await messageDatabase(count, extra) }],
    { password: password() },
  );
  mkdirSync(layout.state, { recursive: true });
}

async function readAll(layout, count) {
  const messages = await open(layout.published);
  const read = { messages: 0, reactions: 0 };
  for (const { id } of messages.chats()) {
    for await (const { reactions } of messages.iterate({ chat: id })) {
      read.messages++;
      read.reactions += reactions.length;
    }
  }
  assert.deepEqual(read, { messages: count, reactions: Math.ceil(count / 20) });
}

async function scan(layout, count) {
  const messages = await open(layout.published);
  assert.equal((await messages.search(RARE["a rare word"])).length, Math.ceil(count / 10_000));
}

async function index(layout, added) {
  const result = await indexAfterPull(layout, { password: password() });
  assert.deepEqual(
    [result.added, result.changed, result.gone],
    added > 0 ? [added, 0, 0] : [undefined, undefined, undefined],
  );
}

/** The first search after opening, with nothing warmed up. */
async function search(layout, count, query, imported) {
  const messages = await (imported ? open("latest", { dir: imported }) : open(layout.published));
  // A history first joins the people and chats of its sources, once.
  if (imported) await messages.search("zzyzx");
  const started = performance.now();
  const found = await messages.search(query, { limit: LIMIT });
  const seconds = (performance.now() - started) / 1000;
  assert.equal(
    found.length,
    Object.values(RARE).includes(query)
      ? Math.min(LIMIT, Math.ceil(count / 10_000))
      : query === "zzyzx"
        ? 0
        : LIMIT,
  );
  assert(found.every(({ text }) => text.includes(query)));
  return { seconds, cpu: undefined };
}

const STEPS = { writePhone, readAll, scan, index, search };

async function runStep(name, ...args) {
  const [started, cpuBefore] = [performance.now(), process.cpuUsage()];
  const own = await STEPS[name](...args);
  const { user, system } = process.cpuUsage(cpuBefore);
  console.log(
    JSON.stringify({ seconds: (performance.now() - started) / 1000, cpu: (user + system) / 1e6, ...own }),
  );
}

/** The times are of the step alone, without the start of its process. */
function inProcess(...step) {
  const { stdout, mebibytes } = timeNode([import.meta.filename, "--step", JSON.stringify(step)]);
  return { ...JSON.parse(stdout), mebibytes };
}

function measure(count, store) {
  const layout = phoneLayout(store, UDID);
  const rows = {};
  const longRuns = count > MOST_TO_REPEAT ? 1 : RUNS;
  const row = (title, length, prepare, ...step) => {
    const runs = Array.from({ length }, () => {
      prepare?.();
      return inProcess(...step);
    });
    const [seconds, cpu, mebibytes] = ["seconds", "cpu", "mebibytes"].map((key) => medianOf(runs, key));
    rows[title] = {
      runs: length,
      ms: Math.round(seconds * 1000),
      ...(cpu && { "CPU ms": Math.round(cpu * 1000) }),
      "peak MiB": Math.round(mebibytes),
    };
    return seconds;
  };
  inProcess("writePhone", layout, count, 0);
  const reading = row("read every conversation", longRuns, undefined, "readAll", layout, count);
  row("search without an index", longRuns, undefined, "scan", layout, count);
  const first = row(
    "first index",
    longRuns,
    () => rmSync(layout.state, { recursive: true }) ?? mkdirSync(layout.state),
    "index",
    layout,
    count,
  );
  row("index, nothing changed", RUNS, undefined, "index", layout, 0);
  for (const [title, query] of Object.entries(QUERIES))
    row(`search for ${title}`, RUNS, undefined, "search", layout, count, query);
  const saved = join(store, "first-index");
  cpSync(layout.state, saved, { recursive: true });
  const command = (title, length, ...args) => {
    const runs = Array.from({ length }, () => timeIbackup(["messages", ...args]));
    rows[title] = {
      runs: length,
      ms: Math.round(medianOf(runs, "seconds") * 1000),
      "peak MiB": Math.round(medianOf(runs, "mebibytes")),
    };
  };
  command("search, the whole command", RUNS, "search", layout.published, RARE["a rare word"]);
  const imported = join(store, "imported");
  command("import into an empty store", 1, "import", layout.published, "--dir", imported);
  row(
    "search the import for a rare word",
    RUNS,
    undefined,
    "search",
    layout,
    count,
    RARE["a rare word"],
    imported,
  );
  command("search the import, the whole command", RUNS, "search", RARE["a rare word"], "--dir", imported);
  command(
    "export the import as text",
    1,
    "export",
    "--dir",
    imported,
    "--format",
    "txt",
    "--out",
    join(store, "export"),
  );
  inProcess("writePhone", layout, count, NEW_MESSAGES);
  const update = row(
    `index ${NEW_MESSAGES} new messages`,
    longRuns,
    () => cpSync(saved, layout.state, { recursive: true }),
    "index",
    layout,
    NEW_MESSAGES,
  );

  console.log(
    `\n${count.toLocaleString("en-US")} messages, ${password() ? "sealed" : "plain"}, medians; searches ask for the latest ${LIMIT}`,
  );
  console.table(rows);
  console.log(
    `Read ${Math.round(count / reading).toLocaleString("en-US")} a second. The update takes ${Math.round((update / first) * 100)}% of the first run.`,
  );
  console.log(`The index has ${Math.round(statSync(join(saved, "messages.db")).size / 2 ** 20)} MiB.`);
}

if (process.argv[2] === "--step") await runStep(...JSON.parse(process.argv[3]));
else {
  for (const count of process.argv.length > 2 ? process.argv.slice(2).map(Number) : [50_000, 500_000]) {
    const store = join(scratch, `store-${count}`);
    for (const secret of ["", "benchmark"]) {
      process.env.BACKUP_PASSWORD = secret;
      measure(count, store);
      rmSync(store, { recursive: true });
    }
  }
}
