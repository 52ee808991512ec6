import { createHash, type Hash } from "node:crypto";
import { closeSync, fsyncSync, openSync, renameSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import {
  flushFolder,
  makePrivateFolder,
  namesIn,
  PRIVATE_FILE,
  writeDurably,
  writeFully,
} from "../../core/files.js";

const LETTERS = "abcdefghijklmnopqrstuvwxyz";
/** From `.aa` to `.zz`, which is all that `cat case.tar.??` finds. */
export const MAX_PARTS = LETTERS.length ** 2;
const UNFINISHED = ".partial";

export interface ArchivePart {
  path: string;
  size: number;
  sha256: string;
}

interface OpenPart {
  path: string;
  size: number;
  fd: number;
  hash: Hash;
}

/** Writes a stream as one file or as parts of a fixed size, which get their names only when all are whole. */
export class PartWriter {
  readonly checksumFile: string;
  readonly #path: string;
  readonly #partSize: number | undefined;
  readonly #finished: ArchivePart[] = [];
  #open: OpenPart | undefined;

  constructor(path: string, partSize: number | undefined) {
    this.#path = path;
    this.#partSize = partSize;
    this.checksumFile = `${path}.sha256`;
    const name = basename(path);
    // A part left from another archive would be joined to this one.
    const taken = namesIn(dirname(path)).find((other) => {
      const suffix = other.startsWith(name) ? other.slice(name.length).replace(/\.partial$/, "") : undefined;
      return suffix === ".sha256" || (partSize === undefined ? suffix === "" : /^\...$/.test(suffix ?? ""));
    });
    if (taken !== undefined) {
      throw new IbackupError("OUTPUT_EXISTS", `${join(dirname(path), taken)} already exists.`, {
        hint: "Choose another name. Nothing is ever overwritten.",
      });
    }
  }

  write(bytes: Buffer): void {
    for (let rest = bytes; rest.length > 0; ) {
      const part = this.#open ?? this.#startPart();
      const piece = rest.subarray(0, (this.#partSize ?? Number.POSITIVE_INFINITY) - part.size);
      writeFully(part.fd, piece);
      part.hash.update(piece);
      part.size += piece.length;
      rest = rest.subarray(piece.length);
      if (part.size === this.#partSize) this.#endPart();
    }
  }

  finish(): ArchivePart[] {
    this.#endPart();
    for (const { path } of this.#finished) renameSync(path + UNFINISHED, path);
    flushFolder(dirname(this.#path));
    writeDurably(this.checksumFile, this.#finished.map(checksumLine).join(""));
    return this.#finished;
  }

  discard(): void {
    if (this.#open) closeSync(this.#open.fd);
    for (const part of [...this.#finished, this.#open])
      if (part) rmSync(part.path + UNFINISHED, { force: true });
    this.#open = undefined;
  }

  #startPart(): OpenPart {
    const index = this.#finished.length;
    if (index === MAX_PARTS) throw tooManyParts();
    const suffix = `.${LETTERS[Math.floor(index / LETTERS.length)]}${LETTERS[index % LETTERS.length]}`;
    const path = this.#partSize === undefined ? this.#path : this.#path + suffix;
    makePrivateFolder(dirname(path));
    this.#open = {
      path,
      size: 0,
      fd: openSync(path + UNFINISHED, "wx", PRIVATE_FILE),
      hash: createHash("sha256"),
    };
    return this.#open;
  }

  #endPart(): void {
    if (!this.#open) return;
    const { path, size, fd, hash } = this.#open;
    fsyncSync(fd);
    this.#open = undefined;
    this.#finished.push({ path, size, sha256: hash.digest("hex") });
    closeSync(fd);
  }
}

export function tooManyParts(): IbackupError {
  return new IbackupError(
    "INVALID_ARGUMENT",
    `The archive would need more than ${MAX_PARTS} parts of that size.`,
    { hint: "Choose a larger size, such as --split 4000m." },
  );
}

/** sha256sum marks a line whose name has escapes with a backslash in front. */
function checksumLine({ path, sha256 }: ArchivePart): string {
  const name = basename(path).replaceAll("\\", "\\\\").replaceAll("\n", "\\n");
  return `${name === basename(path) ? "" : "\\"}${sha256}  ${name}\n`;
}
