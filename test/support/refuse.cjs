// Preloaded into the real command, to fail as other systems do. REFUSE holds the name of a function of `fs`,
// a pattern for its first argument, an error code, how often to fail, and perhaps a platform to claim.
const fs = require("node:fs");
const { syncBuiltinESMExports } = require("node:module");

let { call, path, code, times = Infinity, platform } = JSON.parse(process.env.REFUSE);
const original = fs[call];
fs[call] = (...args) => {
  if (!new RegExp(path).test(args[0]) || times-- <= 0) return original(...args);
  if (platform) Object.defineProperty(process, "platform", { value: platform });
  throw Object.assign(new Error(`${code}: refused`), { code, path: args[0] });
};
syncBuiltinESMExports();

// Only Linux and macOS can exchange two folders, and the pauses between tries are not what is tested.
const { _load } = require("node:module");
require("node:module")._load = (name, ...rest) => _load(name === "koffi" ? "no-such-module" : name, ...rest);
Atomics.wait = () => "timed-out";
