import { spawnSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";

export const root = resolve(import.meta.dirname, "..");

export const typescriptInstalled = () => existsSync(join(root, "node_modules/typescript"));

/** Runs npm in the checkout and ends this process if it fails. */
export function npm(args) {
  const options = { cwd: root, shell: process.platform === "win32" };
  const env = { ...process.env };
  // Without a prebuilt SQLite, node-gyp would download the headers that this Node.js already ships.
  const prefix = resolve(process.execPath, "../..");
  const configured = spawnSync("npm", ["config", "get", "nodedir"], { ...options, encoding: "utf8" });
  if (configured.stdout?.trim() === "undefined" && existsSync(join(prefix, "include/node/node.h"))) {
    env.npm_config_nodedir = prefix;
  }
  const { status } = spawnSync("npm", args, { ...options, env, stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}
