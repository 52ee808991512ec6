import { existsSync, lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { findSpare } from "../../src/store/spare.js";

/** The inode of everything but folders below `root`, by its path there. */
export function inodesBelow(root) {
  const paths = existsSync(root) ? readdirSync(root, { recursive: true }) : [];
  const found = paths.map((path) => [path, lstatSync(join(root, path))]);
  return Object.fromEntries(
    found.flatMap(([path, stats]) => (stats.isDirectory() ? [] : [[path, stats.ino]])),
  );
}

/** The trash holds at most a spare, and that only links to the newest backup's files. Gives how many. */
export function expectNothingLingers(layout) {
  const spare = findSpare(layout);
  const links = spare ? inodesBelow(spare) : {};
  expect(inodesBelow(layout.published)).toMatchObject(links);
  expect(readdirSync(layout.state).filter((name) => name.startsWith("trash"))).toEqual(
    spare ? ["trash"] : [],
  );
  expect(Object.keys(inodesBelow(layout.trash))).toHaveLength(Object.keys(links).length);
  return Object.keys(links).length;
}
