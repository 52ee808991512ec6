// Sees to a better-sqlite3 that loads here. Mostly the installed one does, and this changes nothing.
// Version 13 ships its binaries, but needs Node.js 22.14 and on Linux glibc 2.34. Version 12 serves the
// rest, and downloads or compiles one. A lock file holds only one of the two.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { checkNode, refuse } from "../bin/check-node.js";
import { npm, preparingGitInstall, root } from "./npm.js";

const NAME = "better-sqlite3";
const inClone = existsSync(join(root, "src"));
/** The modules folder nearest to the code. In an installed package, one that npm does not prune. */
const home = inClone ? root : join(root, "dist");
/** Outside node_modules, so that what was compiled outlives `npm ci`. */
const cache = join(root, ".cache");

/** Tried in another process, as a binary for another Node.js can crash it. */
function loadsFrom(folder) {
  const probe = `new (require("${NAME}"))(":memory:").close()`;
  return spawnSync(process.execPath, ["--eval", probe], { cwd: folder, stdio: "ignore" }).status === 0;
}

/** Gives the package's folder, with its own dependencies inside, if that version works here. */
function obtain(range, { scripts }) {
  const { platform, arch, versions } = process;
  const folder = join(cache, `sqlite-${range.replace("^", "")}-${versions.modules}-${platform}-${arch}`);
  const driver = join(folder, "node_modules", NAME);
  const works = () => existsSync(driver) && loadsFrom(folder);
  if (works()) return driver;
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const manifest = { dependencies: { [NAME]: range }, allowScripts: { [NAME]: scripts } };
  writeFileSync(join(folder, "package.json"), JSON.stringify(manifest));
  console.error(`Installing SQLite for Node.js ${versions.node}.`);
  if (scripts) console.error("If there is no binary to download, compiling one takes a few minutes.");
  npm(["install", "--install-strategy=shallow", `--ignore-scripts=${!scripts}`], folder);
  return works() ? driver : undefined;
}

function replaceDriver() {
  const { dependencies } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
  const [older, newer] = dependencies[NAME].split(" || ");
  const takesNewer = Number(process.versions.napi) >= 10;
  const driver = (takesNewer && obtain(newer, { scripts: false })) || obtain(older, { scripts: true });
  if (!driver) {
    refuse(
      `SQLite could not be installed for Node.js ${process.versions.node}.`,
      `${takesNewer ? "Install" : "Use Node.js 22.14 or later, or install"} Python, make and a C++ compiler, and try again.`,
    );
  }
  const target = join(home, "node_modules", NAME);
  rmSync(target, { recursive: true, force: true });
  cpSync(driver, target, { recursive: true, verbatimSymlinks: true });
  if (!inClone) rmSync(cache, { recursive: true, force: true });
}

/**
 * npm leaves the package's `"gypfile": false` out whenever it writes the lock file. Installing from
 * that file, npm 10 would then run node-gyp, which builds nothing but fails without Python.
 */
function markPrebuiltInLock() {
  const file = join(root, "package-lock.json");
  if (!existsSync(file)) return;
  const lock = JSON.parse(readFileSync(file, "utf8"));
  const entry = lock.packages[`node_modules/${NAME}`];
  if (entry.gypfile === false || entry.hasInstallScript) return;
  entry.gypfile = false;
  writeFileSync(file, `${JSON.stringify(lock, null, 2)}\n`);
}

checkNode();
if (inClone) markPrebuiltInLock();
if (!(inClone && preparingGitInstall) && !loadsFrom(home)) {
  try {
    replaceDriver();
  } catch (error) {
    if (!["EACCES", "EPERM", "EROFS"].includes(error.code)) throw error;
    refuse(
      `SQLite cannot be installed, as ${root} is not writable.`,
      "Run this as the user who installed ibackup.",
    );
  }
}
