// The backup reader: listing and finding in a huge manifest, and decrypting beside openssl.
// Usage: node bench/reader.js [ROWS]. The default of 1.3 million rows needs 4 GB of temporary space.
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { createReadStream, createWriteStream, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { pipeline } from "node:stream/promises";
import * as fixture from "../test/support/backup-fixture.js";
import { IBACKUP, median, scratch } from "./support/measure.js";

const ROWS = Number(process.argv[2] ?? 1_300_000);
const RUNS = 3;
const VIDEOS = 4;
const VIDEO_BYTES = 256 * 1024 * 1024;
// On Linux, maxRSS starts at the size of the parent, so the process's own high-water mark is used there.
const REPORT_MEMORY = `data:text/javascript,${encodeURIComponent(`
  import { readFileSync } from "node:fs";
  const ownPeak = () => /VmHWM:\\s*(\\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1];
  process.on("exit", () => console.error("maxRSS", process.platform === "linux" ? ownPeak() : process.resourceUsage().maxRSS));
`)}`;
const { NOTE, PASSWORD } = fixture;

const results = [];

/** Runs the command, and gives its time, peak memory, number of lines and last output. */
async function ibackup(...args) {
  const started = performance.now();
  const child = spawn(process.execPath, ["--import", REPORT_MEMORY, IBACKUP, ...args], {
    env: { ...process.env, BACKUP_PASSWORD: PASSWORD, IBACKUP_DIR: join(scratch, "store") },
  });
  let [lines, last, errors] = [0, "", ""];
  child.stdout.on("data", (chunk) => {
    for (let at = chunk.indexOf(10); at >= 0; at = chunk.indexOf(10, at + 1)) lines++;
    last = chunk;
  });
  child.stderr.on("data", (chunk) => (errors += chunk));
  const [code] = await once(child, "close");
  assert.equal(code, 0, errors);
  return {
    seconds: (performance.now() - started) / 1000,
    mib: /maxRSS (\d+)/.exec(errors)[1] / 1024,
    lines,
    last: `${last}`,
  };
}

function record(task, runs, extra = {}) {
  const seconds = median(runs.map((run) => run.seconds));
  const memory = runs[0].mib && { "peak MiB": Math.round(Math.max(...runs.map((run) => run.mib))) };
  results.push({ task, seconds: Number(seconds.toFixed(2)), ...memory, ...extra });
}

async function measure(task, args, check) {
  const runs = [];
  for (let i = 0; i < RUNS; i++) runs.push(await ibackup(...args));
  runs.forEach(check);
  record(task, runs);
}

function folder(name) {
  mkdirSync(join(scratch, name));
  return join(scratch, name);
}

const encryptFile = (source, key, target) =>
  pipeline(createReadStream(source), fixture.cipherFor(key), createWriteStream(target));

async function manifests() {
  const [plain, encrypted] = [folder("plain"), folder("encrypted")];
  const pathOf = (i) =>
    `Library/Application Support/Media/${i % 997}/${fixture.fileId("", i).slice(0, 32)}-${i}.jpg`;
  function* rows(key) {
    // Encoding a record takes far longer than reading one, so the rows share a thousand of them.
    const records = Array.from({ length: 1000 }, (_, i) =>
      fixture.fileRecord({ path: pathOf(i), size: i * 1000, key }),
    );
    for (let i = 1; i < ROWS; i++)
      yield { domain: `AppDomain-com.example.app${i % 500}`, path: pathOf(i), record: records[i % 1000] };
    yield { ...NOTE, size: NOTE.content.length };
  }
  fixture.writeManifestDb(join(plain, "Manifest.db"), rows());
  fixture.writePlists(plain, {});
  const payload = fixture.payloadPath(plain, NOTE.domain, NOTE.path);
  mkdirSync(dirname(payload));
  writeFileSync(payload, NOTE.content);
  const draft = join(scratch, "draft.db");
  fixture.writeManifestDb(draft, rows(fixture.wrappedKey(fixture.MANIFEST_KEY)));
  await encryptFile(draft, fixture.MANIFEST_KEY, join(encrypted, "Manifest.db"));
  rmSync(draft);
  fixture.writePlists(encrypted, { password: PASSWORD });

  const count = ROWS.toLocaleString("en-US");
  await measure(`list ${count} rows, plain`, ["files", "list", plain], (run) =>
    assert.equal(run.lines, ROWS),
  );
  await measure(`list ${count} rows, encrypted, JSON`, ["files", "list", encrypted, "--json"], (run) =>
    assert.equal(run.lines, ROWS + 2),
  );
  await measure("find one file by name (cat)", ["files", "cat", plain, NOTE.domain, NOTE.path], (run) =>
    assert.equal(run.last, NOTE.content),
  );
  await measure("find one file by glob (list)", ["files", "list", plain, "--glob", "note.txt"], (run) =>
    assert.match(run.last, /^[^\n]*note\.txt\n$/),
  );
  for (const path of [plain, encrypted]) rmSync(path, { recursive: true });
}

async function decryption() {
  const backup = join(scratch, "videos");
  const content = fixture.noise(VIDEO_BYTES);
  const key = fixture.noise(32, "key");
  const videos = Array.from({ length: VIDEOS }, (_, i) => ({
    domain: "CameraRollDomain",
    path: `IMG_${i}.MOV`,
    size: VIDEO_BYTES,
    key: fixture.wrappedKey(key),
  }));
  fixture.writeBackup(backup, videos, { password: PASSWORD });
  const payloads = videos.map(({ domain, path }) => fixture.payloadPath(backup, domain, path));
  const ciphertext = fixture.encrypt(key, content);
  for (const path of payloads) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, ciphertext);
  }
  const checkAndRemove = (out) => {
    for (const { path } of videos) assert.ok(readFileSync(join(out, path)).equals(content));
    rmSync(out, { recursive: true });
  };
  const [ours, theirs] = [[], []];
  for (let i = 0; i < RUNS; i++) {
    ours.push(await ibackup("files", "extract", backup, "--out", join(scratch, "out")));
    checkAndRemove(join(scratch, "out", "CameraRollDomain"));
    const out = folder("openssl");
    const started = performance.now();
    for (const [index, payload] of payloads.entries()) {
      const files = ["-in", payload, "-out", join(out, videos[index].path)];
      execFileSync("openssl", [
        "enc",
        "-d",
        "-aes-256-cbc",
        "-K",
        key.toString("hex"),
        "-iv",
        "0".repeat(32),
        ...files,
      ]);
    }
    theirs.push({ seconds: (performance.now() - started) / 1000 });
    checkAndRemove(out);
  }
  const rate = (runs) => ({
    "MiB/s": Math.round((VIDEOS * VIDEO_BYTES) / 1024 ** 2 / median(runs.map((run) => run.seconds))),
  });
  record("extract 1 GiB, encrypted", ours, rate(ours));
  record("openssl enc -d, the same files", theirs, rate(theirs));
}

await manifests();
await decryption();
console.table(Object.fromEntries(results.map(({ task, ...figures }) => [task, figures])));
