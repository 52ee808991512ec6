import { statfsSync } from "node:fs";
import { sleep } from "../../core/abort.js";
import { IbackupError } from "../../core/errors.js";
import { ifReadable } from "../../core/files.js";
import { ProcessClient } from "../../core/process.js";
import { type Loan, Shelf, using } from "../../core/shelf.js";
import { sweepLeftovers } from "../../core/temporary.js";
import type { ReaderApi } from "../browse/reader-process.js";

export const IDLE_MS = 15 * 60_000;
const MOST_READERS = 6;
/** One question to SQLite can take minutes on a small computer, and shows no sign of life meanwhile. */
const SILENCE_MS = 10 * 60_000;
const TIDY_UP_MS = 3000;
const WATCH_EVERY_MS = 1000;
const MEMORY_FOLDER = { path: "/dev/shm", type: 0x01021994, leastBytes: 1024 ** 3 };

export type Reader = ProcessClient<ReaderApi>;

/**
 * The processes that read backups: one for each phone that anybody may read, and one for each visitor who has
 * unlocked a phone. `visitor` is any text that only that visitor can give.
 */
export class Readers {
  readonly #store: string;
  readonly #idleMs: number;
  readonly #shelf: Shelf<Reader>;
  /** Each settles once its process and its working copies are gone. */
  readonly #endings = new Set<Promise<void>>();
  /** Those that a password has opened something for. */
  readonly #unlocked = new WeakSet<Reader>();

  constructor(store: string, idleMs = IDLE_MS) {
    this.#store = store;
    this.#idleMs = idleMs;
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

  /** Throws WRONG_PASSWORD. */
  async unlock(
    udid: string,
    visitor: { id: string; isStillWelcome(): boolean },
    password: string,
    snapshotIds: string[],
  ): Promise<void> {
    const key = `${udid} ${visitor.id}`;
    await using(
      this.#shelf.borrow(key, () => this.#start(udid, inMemory())),
      async (reader) => {
        try {
          const opened = await reader.call("unlock", password, snapshotIds);
          if (opened && !this.#unlocked.has(reader)) this.#keepUnlocked(reader, visitor.isStillWelcome);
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
      endLocked(this.#shelf.peek(key));
      this.#shelf.drop(key);
    }
  }

  /** A reader that is too busy to notice must not outlive this process, which alone can end it. */
  async close(): Promise<void> {
    this.lock(() => true);
    const waiting = new AbortController();
    await Promise.race([Promise.all(this.#endings), sleep(2 * TIDY_UP_MS, waiting.signal)]);
    waiting.abort();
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

  /** The shelf would not close one that a paused video or download has borrowed. */
  #keepUnlocked(reader: Reader, isStillWelcome: () => boolean): void {
    this.#unlocked.add(reader);
    const watch = setInterval(() => {
      if (reader.idleMs > this.#idleMs || !isStillWelcome()) endLocked(reader);
      if (reader.failure) clearInterval(watch);
    }, WATCH_EVERY_MS).unref();
  }

  #start(udid: string, variables: NodeJS.ProcessEnv): Reader {
    const { BACKUP_PASSWORD, BACKUP_PASSWORD_NEW, ...env } = process.env;
    const reader: Reader = new ProcessClient("jobs/browse/reader-process.js", {
      store: this.#store,
      diskTimeoutMs: SILENCE_MS,
      args: [this.#store, udid],
      env: { ...env, ...variables },
    });
    const ending = reader.ended.then(() => {
      sweepLeftovers(variables.TMPDIR);
      this.#endings.delete(ending);
    });
    this.#endings.add(ending);
    return reader;
  }
}

function endLocked(reader: Reader | undefined): void {
  reader?.stop(new IbackupError("PASSWORD_REQUIRED", "The backup has been locked."), TIDY_UP_MS);
}

/** Where Linux has room in memory, the working copies of what is decrypted go there, and not onto a disk. */
function inMemory(): NodeJS.ProcessEnv {
  const { path, type, leastBytes } = MEMORY_FOLDER;
  const stats = ifReadable(() => statfsSync(path));
  return stats?.type === type && stats.bavail * stats.bsize >= leastBytes
    ? { TMPDIR: path, SQLITE_TMPDIR: path }
    : {};
}
