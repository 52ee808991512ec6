// A snapshot's checksums.txt: one line `sha256 size modifiedMs path` per file, a folder's files together.
import { closeSync, openSync, readSync } from "node:fs";
import { ifPresent, PRIVATE_FILE, writeFully } from "../core/files.js";
import { readLines } from "../core/lines.js";
import { childPath, type FileFacts } from "./backup-tree.js";

export interface FileChecksum extends FileFacts {
  /** Relative to the backup folder. */
  path: string;
}

const LINE = /^([0-9a-f]{64}) (\d+) (-?\d+) (.+)$/s;

const escapePath = (path: string): string => path.replace(/[%\r\n]/g, encodeURIComponent);
const unescapePath = (path: string): string => path.replace(/%(25|0D|0A)/g, decodeURIComponent);

function parseLine(line: string): FileChecksum | undefined {
  const [, sha256, size, modifiedMs, path] = LINE.exec(line) ?? [];
  if (sha256 === undefined || path === undefined) return undefined;
  return { path: unescapePath(path), size: Number(size), modifiedMs: Number(modifiedMs), sha256 };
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
  files = 0;
  size = 0;
  readonly #fd: number;

  constructor(file: string) {
    this.#fd = openSync(file, "w", PRIVATE_FILE);
  }

  addFolder(folder: string, files: Iterable<readonly [name: string, facts: FileFacts]>): void {
    let text = "";
    for (const [name, { sha256, size, modifiedMs }] of files) {
      text += `${sha256} ${size} ${modifiedMs} ${escapePath(childPath(folder, name))}\n`;
      this.files++;
      this.size += size;
    }
    writeFully(this.#fd, Buffer.from(text));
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
    const prefix = childPath(folder, "");
    for (const line of bytes.toString().split("\n")) {
      const checksum = parseLine(line);
      if (checksum?.path.startsWith(prefix)) files.set(checksum.path.slice(prefix.length), checksum);
    }
    return files;
  }

  #indexFolders(): void {
    let offset = 0;
    for (const line of readLines(this.#file)) {
      const pathStart = line.indexOf(" ", line.indexOf(" ", 65) + 1) + 1;
      const folder = line.slice(pathStart, Math.max(pathStart, line.lastIndexOf("/")));
      const end = offset + Buffer.byteLength(line) + 1;
      const range = this.#ranges.get(folder);
      if (range) range.end = end;
      else this.#ranges.set(folder, { start: offset, end });
      offset = end;
    }
  }
}
