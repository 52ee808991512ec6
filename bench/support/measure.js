import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const IBACKUP = join(import.meta.dirname, "../../bin/ibackup.js");
const REPORT_USAGE = join(import.meta.dirname, "report-usage.cjs");

/** A folder under TMPDIR that goes when the benchmark ends. It also stands in for the user's own folders. */
export const scratch = mkdtempSync(join(tmpdir(), "ibackup-bench-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
process.on("SIGINT", () => process.exit(130));
Object.assign(process.env, {
  USBMUXD_SOCKET_ADDRESS: `UNIX:${join(scratch, "usbmuxd")}`,
  XDG_CONFIG_HOME: scratch,
  XDG_DATA_HOME: scratch,
  XDG_STATE_HOME: scratch,
  IBACKUP_CONFIG: "",
  IBACKUP_DIR: "",
});

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];
export const medianOf = (runs, key) => median(runs.map((run) => run[key]));
export const round = (value, digits = 2) => Number(value.toFixed(digits));

/** Runs a program to a successful end, and gives its output and how long it took. */
export function timeProgram(program, args, options = {}) {
  const started = performance.now();
  const { error, status, stdout, stderr } = spawnSync(program, args, {
    encoding: "utf8",
    maxBuffer: 2 ** 30,
    ...options,
  });
  const seconds = (performance.now() - started) / 1000;
  assert.equal(status, 0, `${program} failed: ${error?.message ?? stderr}`);
  return { seconds, stdout, stderr };
}

/** As `timeProgram` for a Node.js script, with its `cpu` seconds and peak `mebibytes` too. */
export function timeNode(args, options) {
  const run = timeProgram(process.execPath, ["--require", REPORT_USAGE, ...args], options);
  return { ...run, ...JSON.parse(run.stderr.trim().split("\n").at(-1)) };
}

export const timeIbackup = (args, options) => timeNode([IBACKUP, ...args], options);
