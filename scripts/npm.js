import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";

export const root = resolve(fileURLToPath(import.meta.url), "../..");

/** For an install from git, npm first builds in a clone that it then throws away. */
export const preparingGitInstall = Boolean(process.env._PACOTE_NO_PREPARE_);

/** Runs npm on the project in `cwd`, whatever the npm that started this script was asked to do. */
function spawnNpm(args, options) {
  const words = [...args, "--global=false", "--location=project", "--dry-run=false", "--json=false"];
  const cli = process.env.npm_execpath;
  if (cli?.endsWith("npm-cli.js")) return spawnSync(process.execPath, [cli, ...words], options);
  // On Windows npm is a batch file, which only a shell starts.
  return spawnSync(`npm ${words.join(" ")}`, { ...options, shell: true });
}

/** Whether npm succeeded. Its output goes to stderr, since stdout may be that of `npm pack`. */
export function npm(args, cwd = root) {
  const env = { ...process.env };
  // Without a prebuilt SQLite, node-gyp would download the headers that this Node.js already ships.
  const prefix = resolve(process.execPath, "../..");
  if (existsSync(join(prefix, "include/node/node.h"))) {
    const configured = spawnNpm(["config", "get", "nodedir"], { cwd, encoding: "utf8" });
    if (configured.stdout?.trim() === "undefined") env.npm_config_nodedir = prefix;
  }
  return spawnNpm([...args, "--no-audit", "--no-fund"], { cwd, env, stdio: ["ignore", 2, 2] }).status === 0;
}

/** Installs what the lock file lists, none of which needs its install script. Ends the process on failure. */
export function installPackages() {
  console.error("Installing packages.");
  if (!npm(["ci", "--include=dev", "--ignore-scripts"])) process.exit(1);
}
