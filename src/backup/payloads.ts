import { sep } from "node:path";
import { errnoOf } from "../core/system-errors.js";
import { type BackupFile, isFileId } from "./entry.js";
import { fileDamage } from "./problems.js";
import { readChunks, regularFileStats, type StoredFile } from "./stored-file.js";

/** Finds the stored content of files: at `ab/abcd…`, or flat at `abcd…` as before iOS 10. */
export class Payloads {
  readonly #folder: string;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** Gives nothing if the content is not there or cannot be reached; `require` says why. */
  find(file: BackupFile): StoredFile | undefined {
    try {
      return isFileId(file.id) ? this.#locate(file.id) : undefined;
    } catch {
      return undefined;
    }
  }

  /** Throws BACKUP_DAMAGED if the content is not there. */
  require(file: BackupFile): StoredFile {
    if (!isFileId(file.id)) throw fileDamage(file, "bad-record", "its id is not 40 hexadecimal digits");
    let payload: StoredFile | undefined;
    try {
      payload = this.#locate(file.id);
    } catch (error) {
      throw fileDamage(file, "unreadable", errnoOf(error));
    }
    if (!payload) throw fileDamage(file, "missing");
    return payload;
  }

  /** The bytes as stored, so encrypted in an encrypted backup. Throws BACKUP_DAMAGED. */
  async *read(file: BackupFile): AsyncGenerator<Buffer> {
    const { path } = this.require(file);
    try {
      yield* readChunks(path);
    } catch (error) {
      throw fileDamage(file, "unreadable", errnoOf(error));
    }
  }

  #locate(id: string): StoredFile | undefined {
    return this.#at(`${id.slice(0, 2)}/${id}`) ?? this.#at(id);
  }

  #at(name: string): StoredFile | undefined {
    const path = this.#folder + sep + name.replace("/", sep);
    const stats = regularFileStats(path);
    return stats && { path, name, stats };
  }
}
