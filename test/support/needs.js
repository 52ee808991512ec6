// What some tests need beyond npm. Use as `describe.skipIf(lacksTool("iproxy"))`.
import { existsSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";

const SAMPLES = resolve(import.meta.dirname, "../../../shared/samples");

/** Says so when something is missing; with IBACKUP_TEST_REQUIRE_ALL that is a failure. */
export function lacks(what, present) {
  if (present) return false;
  if (process.env.IBACKUP_TEST_REQUIRE_ALL) throw new Error(`These tests need ${what}.`);
  process.stderr.write(`Skipping the tests that need ${what}.\n`);
  return true;
}

export function findTool(name) {
  const folders = [...process.env.PATH.split(delimiter), "/usr/sbin", "/sbin"];
  return folders.map((folder) => join(folder, name)).find(existsSync);
}

export const lacksTool = (...names) => names.some((name) => lacks(name, findTool(name)));
export const lacksRoot = () => lacks("root on Linux", process.platform === "linux" && process.getuid() === 0);
export const lacksSamples = () => lacks("the samples in ../shared", existsSync(SAMPLES));

export const samplePath = (...parts) => join(SAMPLES, ...parts);
