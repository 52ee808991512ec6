// Compiles src/ and mocks/ into dist/, and copies the files that they read at run time.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { npm, root, typescriptInstalled } from "./npm.js";

// npm runs this as `prepare` without development packages for a global install from git.
if (!typescriptInstalled()) npm(["ci", "--global=false", "--include=dev", "--ignore-scripts"]);

// Only what has lost its source is removed, so that a running command keeps finding its files.
const dist = join(root, "dist");
for (const path of existsSync(dist) ? readdirSync(dist, { recursive: true }) : []) {
  const sources = [path, path.replace(/\.(js|d\.ts)$/, ".ts")];
  if (!sources.some((source) => existsSync(join(root, source))))
    rmSync(join(dist, path), { recursive: true, force: true });
}
const tsc = spawnSync(process.execPath, [join(root, "node_modules/typescript/bin/tsc")], {
  cwd: root,
  stdio: "inherit",
});
for (const folder of ["src", "mocks"]) {
  cpSync(join(root, folder), join(dist, folder), {
    recursive: true,
    filter: (path) => !path.endsWith(".ts"),
  });
}
process.exitCode = tsc.status ?? 1;
