// Preloaded into the real command. It names each change that the store's thread makes to the disk,
// lists the names in STEP_LOG, and sends the process SIGKILL just before the one that KILL_AT gives.
// With SKIP_FSYNC, it leaves out that call, to show that a test would notice.
const fs = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");
const { isMainThread } = require("node:worker_threads");

const CHANGES = ["mkdir", "rename", "link", "copyFile", "unlink", "rmdir", "rm", "fsync", "truncate", "open"];
const { STEP_LOG, KILL_AT, SKIP_FSYNC, STORE } = process.env;
const target = KILL_AT && JSON.parse(KILL_AT);
const log = STEP_LOG && fs.openSync(STEP_LOG, "a");
const seen = new Map();
const paths = new Map();

const generalise = (path) =>
  String(paths.get(path) ?? path)
    .replace(STORE, "")
    .replace(/[0-9A-F]{8}-[0-9A-F]{16}/g, "UDID")
    .replace(/\d{8}-\d{6}(-\d+)?/g, "ID")
    .replace(/spare-[0-9a-f]+/, "spare")
    .replace(/\/[0-9a-f]{40}$/, "/FILE")
    .replace(/\.\d+\.\w+\.tmp$/, ".tmp")
    .replace(/\/([0-9a-f]{2}|\d+)(?=\/|$)/g, "/N")
    .replace(/-\d+/, "");

function reach(step) {
  for (const name of [step, "any"]) {
    seen.set(name, (seen.get(name) ?? 0) + 1);
    if (target?.step === name && target.nth === seen.get(name)) process.kill(process.pid, "SIGKILL");
  }
  if (log) fs.writeSync(log, `${step}\n`);
}

if (SKIP_FSYNC) fs.fsyncSync = () => {};
for (const change of isMainThread ? [] : CHANGES) {
  const original = fs[`${change}Sync`];
  fs[`${change}Sync`] = (...args) => {
    const inStore = String(paths.get(args[0]) ?? args[0]).startsWith(STORE);
    if (inStore && (change !== "open" || /[wa]/.test(args[1]))) reach(`${change} ${generalise(args[0])}`);
    const result = original(...args);
    if (change === "open") paths.set(result, args[0]);
    return result;
  };
}
syncBuiltinESMExports();
