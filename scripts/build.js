// Compiles src/ and mocks/ into dist/, and copies the files that they read at run time.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { checkNode, refuse } from "../bin/check-node.js";
import { installPackages, preparingGitInstall, root } from "./npm.js";

checkNode();
// npm 10 and 11 have just linked that clone into the global folder, and would leave a broken install.
if (preparingGitInstall && process.env.npm_config_global && !process.env.npm_config_install_links) {
  refuse("This npm cannot install globally from git as asked.", "Add --install-links to the command.");
}
// npm runs this as `prepare` without packages for `npm pack` in a fresh clone, and for a global install from git.
if (!existsSync(join(root, "node_modules/typescript"))) installPackages();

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
