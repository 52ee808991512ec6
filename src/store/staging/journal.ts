import { closeSync, fsyncSync, openSync, truncateSync } from "node:fs";
import { isPresent, PRIVATE_FILE, writeFully } from "../../core/files.js";
import { readLines } from "../../core/lines.js";

/** One change to the view. A file is entered only once all of it is written. */
export type Change =
  | [kind: "start", publishedFingerprint: string]
  | [
      kind: "file",
      path: string,
      slot: number,
      size: number,
      modifiedMs: number,
      sha256: string,
      whole: boolean,
    ]
  /** A file that a pull of the messages alone did not keep. */
  | [kind: "omitted", path: string, slot: number]
  | [kind: "folder", path: string]
  | [kind: "move", from: string, to: string]
  | [kind: "remove", path: string]
  | [kind: "full"]
  /** A pull begins, and may show the phone all that is staged. */
  | [kind: "run", encrypted: boolean]
  /** The phone ended the pull with an error of its own. */
  | [kind: "failed"];

const WRITE_BEHIND = 1024 * 1024;

const FIELD_TYPES: Readonly<Record<Change[0], string>> = {
  start: "string",
  file: "string,number,number,number,string,boolean",
  omitted: "string,number",
  folder: "string",
  move: "string,string",
  remove: "string",
  full: "",
  run: "boolean",
  failed: "",
};

/**
 * The changes of one staged backup, a numbered JSON array on each line. It is not flushed as it
 * grows: any beginning of it describes a state that the phone has seen, and files are checked on resume.
 */
export class Journal {
  readonly #path: string;
  #fd: number | undefined;
  #count = 0;
  #validBytes = 0;
  #unwritten = "";
  #failure: unknown;

  constructor(path: string) {
    this.#path = path;
  }

  /** The changes up to the first line that a crash damaged. New ones will follow the last of them. */
  *replay(): Generator<Change> {
    if (!isPresent(this.#path)) return;
    for (const line of readLines(this.#path)) {
      const change = parseChange(line, this.#count);
      if (!change) return;
      this.#count++;
      this.#validBytes += Buffer.byteLength(line) + 1;
      yield change;
    }
  }

  add(change: Change): void {
    this.#unwritten += `${JSON.stringify([this.#count++, ...change])}\n`;
    if (this.#unwritten.length > WRITE_BEHIND) this.write();
  }

  /** Hands the new changes to the system, which is enough to survive a kill. */
  write(): void {
    if (this.#failure !== undefined) throw this.#failure;
    if (this.#unwritten === "") return;
    try {
      writeFully(this.#open(), Buffer.from(this.#unwritten));
      this.#unwritten = "";
    } catch (error) {
      this.#failure = error;
      throw error;
    }
  }

  /** As `write`, and also survives a power cut. */
  flush(): void {
    this.write();
    fsyncSync(this.#open());
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  #open(): number {
    if (this.#fd === undefined && this.#validBytes > 0) truncateSync(this.#path, this.#validBytes);
    this.#fd ??= openSync(this.#path, "a", PRIVATE_FILE);
    return this.#fd;
  }
}

function parseChange(line: string, expectedNumber: number): Change | undefined {
  try {
    const [number, kind, ...fields]: unknown[] = JSON.parse(line);
    const types = fields.map((field) => typeof field).join();
    const valid = number === expectedNumber && FIELD_TYPES[kind as Change[0]] === types;
    return valid ? ([kind, ...fields] as Change) : undefined;
  } catch {
    return undefined;
  }
}
