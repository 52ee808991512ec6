// What the store needs to know of a backup folder on disk, whoever wrote it.
import { createHash } from "node:crypto";
import { closeSync, type Dirent, openSync, readdirSync, readFileSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import { belongsToBackup } from "../backup/shape.js";
import { type BackupTop, topFile } from "../backup/summary.js";
import { ifPresent, ifReadable } from "../core/files.js";

export interface FileFacts {
  size: number;
  /** Whole milliseconds, as the disk reports them. */
  modifiedMs: number;
  sha256: string;
  /** No pull received it: the checksum is only of what another tool left. */
  inherited?: boolean | undefined;
}

const readBlock = Buffer.allocUnsafe(1024 * 1024);

/** Paths inside a backup always use `/`, and its top is "". */
export const childPath = (folder: string, name: string): string =>
  folder === "" ? name : `${folder}/${name}`;

export function splitPath(path: string): [folder: string, name: string] {
  const slash = path.lastIndexOf("/");
  return [path.slice(0, Math.max(0, slash)), path.slice(slash + 1)];
}

/** What belongs to a backup in one of its folders. Links are never followed. */
export function entriesOf(root: string, folder: string): Dirent[] {
  const entries = ifPresent(() => readdirSync(join(root, folder), { withFileTypes: true })) ?? [];
  return entries.filter(
    (entry) =>
      (entry.isFile() || entry.isDirectory()) && belongsToBackup(folder, entry.name, entry.isDirectory()),
  );
}

/** Each folder of a backup with the names of its files, the top first. */
export function* walkFolders(root: string, folder = ""): Generator<{ folder: string; files: string[] }> {
  const entries = entriesOf(root, folder);
  yield { folder, files: entries.filter((entry) => entry.isFile()).map((entry) => entry.name) };
  for (const entry of entries) {
    if (entry.isDirectory()) yield* walkFolders(root, childPath(folder, entry.name));
  }
}

export function measureTree(root: string): { files: number; size: number } {
  const total = { files: 0, size: 0 };
  for (const { folder, files } of walkFolders(root)) {
    total.files += files.length;
    for (const name of files) total.size += ifPresent(() => statSync(join(root, folder, name)))?.size ?? 0;
  }
  return total;
}

/** A file's bytes. Each block is valid only until the next is asked for. */
export function* readBlocks(path: string): Generator<Buffer> {
  const fd = openSync(path, "r");
  try {
    for (let count = readSync(fd, readBlock); count > 0; count = readSync(fd, readBlock)) {
      yield readBlock.subarray(0, count);
    }
  } finally {
    closeSync(fd);
  }
}

export function examineFile(path: string): FileFacts {
  const hash = createHash("sha256");
  for (const block of readBlocks(path)) hash.update(block);
  const { size, mtimeMs } = statSync(path);
  return { size, modifiedMs: Math.floor(mtimeMs), sha256: hash.digest("hex") };
}

/** Nothing if the file is missing or cannot be read. */
export const sha256Of = (path: string): string | undefined => ifReadable(() => examineFile(path))?.sha256;

/** Tells one backup from another. */
export interface Fingerprint {
  /** Changes whenever any tool runs a backup into the folder. */
  status: string;
  /** Also changes with a new password, or when a tool only began a backup. */
  plists: string;
}

export function fingerprintOf(folder: BackupTop): Fingerprint {
  const contentOf = (name: string): Buffer | "" =>
    ifReadable(() => readFileSync(topFile(folder, name))) ?? "";
  const digest = (...names: string[]): string =>
    names.reduce((hash, name) => hash.update(contentOf(name)), createHash("sha256")).digest("hex");
  return { status: digest("Status.plist"), plists: digest("Status.plist", "Manifest.plist", "Info.plist") };
}
