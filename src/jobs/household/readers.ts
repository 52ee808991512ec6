import { statfsSync } from "node:fs";
import { IbackupError } from "../../core/errors.js";
import { ifReadable } from "../../core/files.js";
import { ProcessClient } from "../../core/process.js";
import { type Loan, Shelf, using } from "../../core/shelf.js";
import type { ReaderApi } from "../browse/reader-process.js";

export const IDLE_MS = 15 * 60_000;
const MOST_READERS = 6;
/** One question to SQLite can take minutes on a small computer, and shows no sign of life meanwhile. */
const SILENCE_MS = 10 * 60_000;
const TIDY_UP_MS = 3000;
const MEMORY_FOLDER = { path: "/dev/shm", type: 0x01021994, leastBytes: 1024 ** 3 };

export type Reader = ProcessClient<ReaderApi>;

/**
 * The processes that read backups: one for each phone that anybody may read, and one for each visitor who has
 * unlocked a phone. `visitor` is any text that only that visitor can give.
 */
export class Readers {
  readonly #store: string;
  readonly #shelf: Shelf<Reader>;
  /** Those that a password has opened something for. */
  readonly #unlocked = new WeakSet<Reader>();

  constructor(store: string, idleMs = IDLE_MS) {
    this.#store = store;
    this.#shelf = new Shelf({
      most: MOST_READERS,
      idleMs,
      close: (reader) => reader.stop(undefined, TIDY_UP_MS),
      isGood: ({ failure }) => !failure,
    });
  }

  isUnlocked(udid: string, visitor: string): boolean {
    const reader = this.#shelf.peek(`${udid} ${visitor}`);
    return reader !== undefined && this.#unlocked.has(reader);
  }

  borrow(udid: string, visitor: string): Promise<Loan<Reader>> {
    const key = this.isUnlocked(udid, visitor) ? `${udid} ${visitor}` : `${udid} `;
    return this.#shelf.borrow(key, () => this.#start(udid, {}));
  }

  /** Throws WRONG_PASSWORD. Gives false if nothing was locked. */
  async unlock(udid: string, visitor: string, password: string, snapshotIds: string[]): Promise<boolean> {
    const key = `${udid} ${visitor}`;
    return using(
      this.#shelf.borrow(key, () => this.#start(udid, inMemory())),
      async (reader) => {
        try {
          const opened = await reader.call("unlock", password, snapshotIds);
          if (opened) this.#unlocked.add(reader);
          return opened;
        } finally {
          if (!this.#unlocked.has(reader)) this.#shelf.drop(key);
        }
      },
    );
  }

  /** Forgets the keys at once, and ends the downloads that need them. */
  lock(isMeant: (udid: string, visitor: string) => boolean): void {
    for (const key of this.#shelf.keys()) {
      const [udid = "", visitor = ""] = key.split(" ");
      if (!isMeant(udid, visitor)) continue;
      this.#shelf
        .peek(key)
        ?.stop(new IbackupError("PASSWORD_REQUIRED", "The backup has been locked."), TIDY_UP_MS);
      this.#shelf.drop(key);
    }
  }

  /** Windows lets no pull publish while a file of the last backup is open. */
  release(udid: string): void {
    for (const key of this.#shelf.keys())
      if (key.startsWith(`${udid} `))
        this.#shelf
          .peek(key)
          ?.call("release")
          .catch(() => {});
  }

  #start(udid: string, variables: NodeJS.ProcessEnv): Reader {
    const { BACKUP_PASSWORD, BACKUP_PASSWORD_NEW, ...env } = process.env;
    return new ProcessClient("jobs/browse/reader-process.js", {
      store: this.#store,
      diskTimeoutMs: SILENCE_MS,
      args: [this.#store, udid],
      env: { ...env, ...variables },
    });
  }
}

/** Where Linux has room in memory, the working copies of what is decrypted go there, and not onto a disk. */
function inMemory(): NodeJS.ProcessEnv {
  const { path, type, leastBytes } = MEMORY_FOLDER;
  const stats = ifReadable(() => statfsSync(path));
  return stats?.type === type && stats.bavail * stats.bsize >= leastBytes
    ? { TMPDIR: path, SQLITE_TMPDIR: path }
    : {};
}
