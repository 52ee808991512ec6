// Times the web page of a phone with 500,000 messages and 150,000 files. SHARE=0.1 makes it a tenth the size.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { IBACKUP, scratch, timeIbackup } from "./support/measure.js";
import { QUERIES } from "./support/messages.js";
import { withPhone } from "./support/phone.js";

const SHARE = Number(process.env.SHARE ?? 1);
const [MESSAGES, FILES, PHOTOS] = [500_000, 150_000, 20_000].map((count) => count * SHARE);
const REQUESTS = 60;
const VISITORS = 10;
/** How long each of them waits between two loads of the status page. */
const PAUSE_MS = 100;
const store = join(scratch, "store");

const percentile = (times, share) =>
  Math.round(times.toSorted((a, b) => a - b)[Math.ceil(times.length * share) - 1]);
const summary = (times) => ({
  requests: times.length,
  "median ms": percentile(times, 0.5),
  "95% ms": percentile(times, 0.95),
});
const linksIn = (html, pattern) =>
  [...html.matchAll(pattern)].map(([, href]) => href.replaceAll("&amp;", "&"));

/** MiB of a process and of its children. Pages that they share are divided among them. */
function memoryOf(pid) {
  try {
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ").filter(Boolean);
    const own = Number(/^Pss:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, "utf8"))[1]) / 1024;
    return children.reduce((sum, child) => sum + memoryOf(child), own);
  } catch {
    return 0;
  }
}

async function measure(udid, { url, token }, pid, beforePull) {
  const base = `/phones/${udid}`;
  const request = (path, method) =>
    fetch(new URL(path, url), { method, headers: { authorization: `Bearer ${token}` } });
  const load = async (path, expected) => {
    const started = performance.now();
    const response = await request(path);
    const text = await response.text();
    const ms = performance.now() - started;
    assert.equal(response.status, 200, `${path}: ${text}`);
    assert.match(text, expected, path);
    return { ms, text };
  };
  let peak = 0;
  const sampling = setInterval(() => {
    peak = Math.max(peak, memoryOf(pid));
  }, 200).unref();

  const opened = {
    messages: await load(`${base}/messages`, /class="row"/),
    files: await load(`${base}/files`, /Bulk/),
    photos: await load(`${base}/photos`, /class="thumb"/),
  };
  console.table(
    Object.fromEntries(
      Object.entries(opened).map(([name, { ms }]) => [name, { "ms to open": Math.round(ms) }]),
    ),
  );
  const chats = linksIn(opened.messages.text, /class="row" href="([^"#]+)/g);
  const found = linksIn(
    (await load(`${base}/messages?q=lighthouse`, /<mark>/)).text,
    /class="row" href="([^"#]+)/g,
  );
  const folders = [`${base}/files`];
  for (let i = 0; i < folders.length && i < 10; i++)
    folders.push(
      ...linksIn((await load(folders[i], /class="list"/)).text, /class="what" href="([^"]+folder=[^"]+)/g),
    );
  const queries = Object.values(QUERIES);
  const pick = (list, i) => list[(i * 7) % list.length];
  const pages = {
    phones: [() => "/", /Back up now/],
    history: [() => `${base}/history`, /class="timeline"/],
    conversation: [(i) => pick(chats, i), /class="bubble"/],
    "jump to a date": [
      (i) => `${pick(chats, i)}?day=${2015 + (i % 10)}-0${1 + (i % 9)}-15`,
      /class="bubble"/,
    ],
    search: [
      (i) => `${base}/messages?q=${encodeURIComponent(queries[i % queries.length])}`,
      /\d messages?|No messages found/,
    ],
    "search as you type": [
      (i) => `${base}/messages?q=${"lighthouse café bababa".slice(0, 1 + (i % 22))}`,
      /\d messages?|No messages found/,
    ],
    "a found message": [(i) => pick(found, i), /id="found"/],
    photos: [(i) => `${base}/photos?offset=${Math.floor((i / REQUESTS) * PHOTOS)}`, /class="thumb"/],
    files: [(i) => pick(folders, i), /class="list"/],
  };
  const rows = {};
  for (const [name, [pathOf, expected]] of Object.entries(pages)) {
    const times = [];
    for (let i = 0; i < REQUESTS; i++) times.push((await load(pathOf(i), expected)).ms);
    rows[name] = summary(times);
  }
  const reading = peak;

  await beforePull();
  const pull = `/api${base}/pull`;
  assert.equal((await request(pull, "POST")).status, 202);
  let outcome = null;
  const times = [];
  const visitors = Array.from({ length: VISITORS }, async () => {
    for (; !outcome; await sleep(PAUSE_MS)) times.push((await load("/", /Last good backup/)).ms);
  });
  for (; !outcome; await sleep(500)) ({ outcome } = await (await request(pull)).json());
  await Promise.all(visitors);
  assert.equal(outcome.code, undefined, outcome.lines.join(" "));
  clearInterval(sampling);
  console.table({ ...rows, [`phones, ${VISITORS} visitors and a pull`]: summary(times) });
  const own = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;
  console.table({
    "peak MiB": {
      "the server": Math.round(own),
      "with its readers": Math.round(reading),
      "and the pull": Math.round(peak),
    },
  });
}

await withPhone({ bulk: { count: FILES - PHOTOS, size: [0, 2000] } }, async ({ udid, ask }) => {
  await ask("addMessages", MESSAGES);
  await ask("addPhotos", PHOTOS);
  timeIbackup(["pull", "--dir", store]);
  const server = spawn(process.execPath, [IBACKUP, "serve", "--dir", store, "--port", "0", "--json"], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  try {
    const [line] = await once(server.stdout, "data");
    await measure(udid, JSON.parse(line), server.pid, () => ask("change", { modify: 0.1 }));
  } finally {
    server.kill();
    await once(server, "exit");
  }
});
