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
  readonly #first: string;
  #noticed = false;

  constructor(folder: string) {
    this.#folder = folder;
    this.#paths = WATCHED.map((name) => join(folder, name));
    this.#first = this.#stamp();
  }

  /** Throws STORE_LOCKED. Cheap enough to call for every file. */
  check(): void {
    this.#noticed ||= this.#stamp() !== this.#first;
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
    if (!this.#noticed) return;
    throw new IbackupError(
      "STORE_LOCKED",
      `${this.#folder} was replaced or removed while it was being read.`,
      {
        hint: "Wait until the running backup or prune has finished, then try again.",
      },
    );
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

  /** Without inode numbers, which FAT and some shares make up anew at any time. */
  #stamp(): string {
    return this.#paths
      .map((path) => {
        try {
          const stats = statSync(path, { throwIfNoEntry: false });
          return stats && `${stats.size} ${stats.mtimeMs}`;
        } catch {
          return undefined;
        }
      })
      .join();
  }
}
