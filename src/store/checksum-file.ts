// A snapshot's checksums.txt: one line `sha256 size modifiedMs path` per file, a folder's files together.
// A `+` before the time marks a file that no pull received.
import { createHash } from "node:crypto";
import { closeSync, openSync, readSync } from "node:fs";
import { ifPresent, PRIVATE_FILE, writeFully } from "../core/files.js";
import { readLines } from "../core/lines.js";
import { childPath, type FileFacts } from "./backup-tree.js";

export interface FileChecksum extends FileFacts {
  /** Relative to the backup folder. */
  path: string;
}

const SIZE_START = 65;

const escapePath = (path: string): string =>
  /[%\r\n]/.test(path) ? path.replace(/[%\r\n]/g, encodeURIComponent) : path;
const unescapePath = (path: string): string =>
  path.includes("%") ? path.replace(/%(25|0D|0A)/g, decodeURIComponent) : path;

/** By position, since a pull reads every line three times. `pathOffset` skips the start of the path. */
function parseLine(line: string, pathOffset = 0): FileChecksum | undefined {
  const sizeEnd = line.indexOf(" ", SIZE_START);
  const timeEnd = line.indexOf(" ", sizeEnd + 1);
  const size = Number(line.slice(SIZE_START, sizeEnd));
  const modifiedMs = Number(line.slice(sizeEnd + 1, timeEnd));
  if (line[SIZE_START - 1] !== " " || sizeEnd < 0 || timeEnd < 0 || !Number.isSafeInteger(size + modifiedMs))
    return undefined;
  return {
    path: unescapePath(line.slice(timeEnd + 1 + pathOffset)),
    size,
    modifiedMs,
    sha256: line.slice(0, SIZE_START - 1),
    inherited: line[sizeEnd + 1] === "+",
  };
}

/** A garbled line is passed over: its file then simply has no checksum. */
export function* readChecksumFile(file: string): Generator<FileChecksum> {
  for (const line of readLines(file)) {
    const checksum = parseLine(line);
    if (checksum) yield checksum;
  }
}

/** Writes the file one folder at a time and counts what it lists. The caller flushes it. */
export class ChecksumWriter {
  #files = 0;
  #size = 0;
  readonly #fd: number;
  readonly #hash = createHash("sha256");
  #bytes = 0;

  constructor(file: string) {
    this.#fd = openSync(file, "w", PRIVATE_FILE);
  }

  addFolder(folder: string, files: Iterable<readonly [name: string, facts: FileFacts]>): void {
    let text = "";
    for (const [name, { sha256, size, modifiedMs, inherited }] of files) {
      text += `${sha256} ${size} ${inherited ? "+" : ""}${modifiedMs} ${escapePath(childPath(folder, name))}\n`;
      this.#files++;
      this.#size += size;
    }
    const bytes = Buffer.from(text);
    writeFully(this.#fd, bytes);
    this.#hash.update(bytes);
    this.#bytes += bytes.length;
  }

  /** What the snapshot's record says of the finished list. */
  summary(): { files: number; size: number; checksums: { sha256: string; size: number } } {
    const checksums = { sha256: this.#hash.digest("hex"), size: this.#bytes };
    return { files: this.#files, size: this.#size, checksums };
  }

  close(): void {
    closeSync(this.#fd);
  }
}

/** Looks checksums up by folder, so that memory holds one folder and not a million files. */
export class ChecksumLookup {
  readonly #file: string;
  readonly #ranges = new Map<string, { start: number; end: number }>();

  /** A missing file has no checksums. */
  constructor(file: string) {
    this.#file = file;
    ifPresent(() => this.#indexFolders());
  }

  get folders(): string[] {
    return [...this.#ranges.keys()].map(unescapePath);
  }

  folder(folder: string): Map<string, FileFacts> {
    const files = new Map<string, FileFacts>();
    const range = this.#ranges.get(escapePath(folder));
    if (!range) return files;
    const bytes = Buffer.alloc(range.end - range.start);
    const fd = openSync(this.#file, "r");
    try {
      readSync(fd, bytes, 0, bytes.length, range.start);
    } finally {
      closeSync(fd);
    }
    const pathOffset = escapePath(childPath(folder, "")).length;
    for (const line of bytes.toString().split("\n")) {
      const checksum = parseLine(line, pathOffset);
      if (checksum) files.set(checksum.path, checksum);
    }
    return files;
  }

  #indexFolders(): void {
    let offset = 0;
    let folder: string | undefined;
    let range = { start: 0, end: 0 };
    for (const line of readLines(this.#file)) {
      const pathStart = line.indexOf(" ", line.indexOf(" ", SIZE_START) + 1) + 1;
      const parent = line.slice(pathStart, Math.max(pathStart, line.lastIndexOf("/")));
      if (parent !== folder) {
        folder = parent;
        range = { start: offset, end: offset };
        this.#ranges.set(folder, range);
      }
      offset += Buffer.byteLength(line) + 1;
      range.end = offset;
    }
  }
}
