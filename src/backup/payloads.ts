import { sep } from "node:path";
import { errnoOf } from "../core/system-errors.js";
import { type BackupFile, isFileId } from "./entry.js";
import { fileDamage } from "./problems.js";
import { readChunks, regularFileStats, type StoredFile } from "./stored-file.js";
import type { BackupWatch } from "./watch.js";

/** Finds the stored content of files: at `ab/abcd…`, or flat at `abcd…` as before iOS 10. */
export class Payloads {
  readonly #roots: readonly string[];
  readonly #watch: BackupWatch | undefined;

  /** With `watch`, another backup's file is never read, nor its absence taken for damage. */
  constructor(roots: string | readonly string[], watch?: BackupWatch) {
    this.#roots = [roots].flat();
    this.#watch = watch;
  }

  /** Gives nothing if the content is not there or cannot be reached; `require` says why. */
  find({ id }: Pick<BackupFile, "id">): StoredFile | undefined {
    const found = isFileId(id) ? this.#locate(id) : undefined;
    return typeof found === "string" ? undefined : found;
  }

  /** Throws BACKUP_DAMAGED if the content is not there. */
  require(file: BackupFile): StoredFile {
    if (!isFileId(file.id)) throw fileDamage(file, "bad-record", "its id is not 40 hexadecimal digits");
    const found = this.#locate(file.id);
    if (typeof found === "string") throw fileDamage(file, "unreadable", found);
    if (!found) throw fileDamage(file, "missing");
    return found;
  }

  /** The bytes as stored, so encrypted in an encrypted backup. Throws BACKUP_DAMAGED. */
  async *read(file: BackupFile): AsyncGenerator<Buffer> {
    const { path } = this.require(file);
    try {
      yield* readChunks(path, () => this.#watch?.checkPayloads());
    } catch (error) {
      this.#watch?.check();
      throw fileDamage(file, "unreadable", errnoOf(error));
    }
  }

  /** Gives the error's name if the disk fails to answer. A file's `name` is relative to its root. */
  #locate(id: string): StoredFile | string | undefined {
    let failure: string | undefined;
    try {
      for (const root of this.#roots) {
        const found = at(root, `${id.slice(0, 2)}/${id}`) ?? at(root, id);
        if (found) return found;
      }
    } catch (error) {
      failure = errnoOf(error) ?? "an unknown failure";
    }
    this.#watch?.check();
    return failure;
  }
}

function at(root: string, name: string): StoredFile | undefined {
  const path = root + sep + name.replace("/", sep);
  const stats = regularFileStats(path);
  return stats && { path, name, stats };
}
