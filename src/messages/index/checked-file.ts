import { createHash } from "node:crypto";
import { lstatSync, readFileSync, renameSync, rmdirSync, statSync } from "node:fs";
import { ifPresent, isPresent, namesIn, writeDurably } from "../../core/files.js";

const withChecksum = (json: string): string =>
  `${json}\n${createHash("sha256").update(json).digest("hex")}\n`;

/** A line of JSON, and a line with its SHA-256. */
export function writeChecked(path: string, value: object): void {
  makeWayFor(path);
  writeDurably(path, withChecksum(JSON.stringify(value)));
}

/** What `writeChecked` wrote; undefined if there is no such file. */
export function readChecked<T extends object>(path: string): T | "garbled" | undefined {
  try {
    if (!isPresent(path)) return undefined;
    const text = statSync(path).isFile() ? readFileSync(path, "utf8") : "";
    const [json = ""] = text.split("\n");
    return text === withChecksum(json) ? JSON.parse(json) : "garbled";
  } catch {
    return "garbled";
  }
}

/** No file can be renamed over a folder. What such a folder holds is not ours to delete. */
export function makeWayFor(path: string): void {
  if (!ifPresent(() => lstatSync(path))?.isDirectory()) return;
  if (namesIn(path).length === 0) rmdirSync(path);
  else renameSync(path, `${path}.${Date.now()}`);
}
