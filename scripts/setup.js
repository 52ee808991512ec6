// Makes a checkout ready to run: installs the packages if they are missing or outdated, then builds.
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { checkNode } from "../bin/check-node.js";
import { installPackages, root } from "./npm.js";

function packagesAreCurrent() {
  const installedLock = join(root, "node_modules/.package-lock.json");
  if (!existsSync(installedLock)) return false;
  const packagesOf = (file) => JSON.parse(readFileSync(file, "utf8")).packages;
  const installed = packagesOf(installedLock);
  return Object.entries(packagesOf(join(root, "package-lock.json"))).every(
    ([path, wanted]) => path === "" || wanted.optional || installed[path]?.version === wanted.version,
  );
}

checkNode();
if (!packagesAreCurrent()) installPackages();
await import("./sqlite.js");
await import("./build.js");
