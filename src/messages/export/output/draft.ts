import { randomUUID } from "node:crypto";
import { closeSync, futimesSync, openSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { PRIVATE_FILE, writeFully } from "../../../core/files.js";
import { toIbackupError } from "../../../core/system-errors.js";

/** A private file that takes its name only when it is whole, so that a failure keeps the earlier one. */
export class Draft {
  size = 0;
  readonly #path: string;
  readonly #draftPath: string;
  #fd: number | undefined;

  constructor(path: string) {
    this.#path = path;
    this.#draftPath = join(dirname(path), `.ibackup-${randomUUID()}.tmp`);
    try {
      this.#fd = openSync(this.#draftPath, "wx", PRIVATE_FILE);
    } catch (error) {
      throw toIbackupError(error, path);
    }
  }

  write(content: string | Uint8Array): void {
    const bytes = typeof content === "string" ? Buffer.from(content) : content;
    this.#use((fd) => writeFully(fd, bytes));
    this.size += bytes.length;
  }

  publish(modifiedAt?: Date): void {
    this.#use((fd) => {
      if (modifiedAt) futimesSync(fd, modifiedAt, modifiedAt);
      this.#fd = undefined;
      closeSync(fd);
      renameSync(this.#draftPath, this.#path);
    });
  }

  discard(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
    rmSync(this.#draftPath, { force: true });
  }

  #use(action: (fd: number) => void): void {
    try {
      action(this.#fd ?? -1);
    } catch (error) {
      throw toIbackupError(error, this.#path);
    }
  }
}
