import { statSync } from "node:fs";
import { join } from "node:path";
import { IbackupError } from "../core/errors.js";

/** Every backup rewrites the first, a change of password the second, and an editor the third. */
const WATCHED = ["Status.plist", "Manifest.plist", "Manifest.db"];

/**
 * Notices that a folder no longer holds the backup that it held at first, which would mix two in one
 * result. A file that is open stays the one it was, so a check after opening it is enough.
 */
export class BackupWatch {
  readonly #folder: string;
  readonly #paths: string[];
  readonly #first: (string | undefined)[];
  #noticed = false;

  constructor(folder: string) {
    this.#folder = folder;
    this.#paths = WATCHED.map((name) => join(folder, name));
    this.#first = this.#paths.map(stampOf);
  }

  /** Throws STORE_LOCKED. */
  check(): void {
    this.#noticed ||= this.#paths.some((_, index) => this.#hasChanged(index));
    this.throwIfNoticed();
  }

  /** As `check`, with one stat. Whatever replaces payloads rewrites or removes the first file that was there. */
  checkPayloads(): void {
    this.#noticed ||= this.#hasChanged(Math.max(0, this.#first.findIndex(Boolean)));
    this.throwIfNoticed();
  }

  /** Gives back what has just been opened, if that is of the first backup; else closes it and throws. */
  checked<T extends { close(): unknown }>(opened: T): T {
    try {
      this.check();
      return opened;
    } catch (error) {
      opened.close();
      throw error;
    }
  }

  /** Repeats the failure of an earlier check, for work that goes on after a file that it cannot read. */
  throwIfNoticed(): void {
    if (this.#noticed) throw replacedMeanwhile(this.#folder);
  }

  /** A failure that the change has caused is reported as that, and not as damage or a wrong password. */
  async explaining<T>(read: () => Promise<T>): Promise<T> {
    try {
      return await read();
    } catch (error) {
      this.check();
      throw error;
    }
  }

  #hasChanged(index: number): boolean {
    return stampOf(this.#paths[index] ?? "") !== this.#first[index];
  }
}

export const replacedMeanwhile = (folder: string): IbackupError =>
  new IbackupError("STORE_LOCKED", `${folder} was replaced or removed while it was being read.`, {
    hint: "Wait until the running backup or prune has finished, then try again.",
  });

/** Without inode numbers, which FAT and some shares make up anew at any time. */
function stampOf(path: string): string | undefined {
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats && `${stats.size} ${stats.mtimeMs}`;
  } catch {
    return undefined;
  }
}
