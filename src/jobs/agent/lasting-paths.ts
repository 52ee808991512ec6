// Package managers keep each Node.js in a folder of its version, which an upgrade removes.
import { existsSync, realpathSync } from "node:fs";
import { delimiter, join, sep } from "node:path";
import { ifReadable } from "../../core/files.js";

/** Each folder of one version, and the one that its manager keeps pointing at the current version. */
const CURRENT: readonly (readonly [RegExp, string])[] = [
  [/^(.*)\/Cellar\/([^/]+)\/[^/]+/, "$1/opt/$2"],
  [/^(.*\/snap\/[^/]+)\/x?\d+/, "$1/current"],
  [/^(.*)([\\/])node-versions[\\/][^\\/]+[\\/]installation/, "$1$2aliases$2default"],
  [/^(.*\/installs\/node)\/\d[^/]*/, "$1/latest"],
];
const VOLTA = /^(.*)[\\/]tools[\\/]image[\\/]node[\\/]/;
const NVM = /^(.*)\/versions\/node\/v[^/]+/;
const VERSION_FOLDER = /[\\/](node-)?v?\d+\.\d+\.\d+[^\\/]*[\\/]/;

export interface Launch {
  /** What starts ibackup, before its own arguments. */
  command: string[];
  environment: Record<string, string>;
  /** A path in the command that an upgrade will remove all the same. */
  pinned: string | undefined;
}

/** fnm gives each shell a link of its own, which does not outlast it. */
const beyondShell = (path: string): string =>
  path.includes("fnm_multishells") ? (ifReadable(() => realpathSync(path)) ?? path) : path;

function lasting(path: string): string {
  const real = beyondShell(path);
  return (
    CURRENT.map(([version, current]) => real.replace(version, current)).find(
      (other) => other !== real && existsSync(other),
    ) ?? real
  );
}

/** How a service is to start `script`, which `node` runs now, so that it still starts after an upgrade. */
export function lastingLaunch(node: string, script: string, searchPath: string | undefined): Launch {
  const environment: Record<string, string> = {};
  if (searchPath) environment.PATH = searchPath.split(delimiter).map(lasting).join(delimiter);
  let command = [lasting(node), lasting(script)];
  const volta = VOLTA.exec(node)?.[1];
  const shim = volta && join(volta, "bin", process.platform === "win32" ? "node.exe" : "node");
  if (shim && existsSync(shim)) command[0] = shim;
  const [version, nvm] = NVM.exec(node) ?? [];
  if (nvm !== undefined && ["nvm-exec", "alias/default"].every((name) => existsSync(join(nvm, name)))) {
    // A global install lies in the version's folder too, and is found on the PATH that nvm sets.
    command = [join(nvm, "nvm-exec"), ...(script.startsWith(version + sep) ? ["ibackup"] : ["node", script])];
    environment.NODE_VERSION = "default";
  }
  return { command, environment, pinned: command.find((path) => VERSION_FOLDER.test(path)) };
}
