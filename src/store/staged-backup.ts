import { onAbort } from "../core/abort.js";
import { readAhead } from "../core/read-ahead.js";
import { WorkerClient } from "../core/worker.js";
import { noteHookChanges, runsInFinishedHook } from "./hook-changes.js";
import type { PhoneLayout } from "./layout.js";
import type { Published } from "./publishing/publish.js";
import type { SnapshotOrigin } from "./record-file.js";
import { SharedSink } from "./shared-sink.js";
import type { Listing } from "./staging/listing.js";
import type { Choosing } from "./staging/selective.js";
import type { StoreWorker } from "./worker.js";

/** V8 lets a heap with a lower ceiling grow in smaller steps. This one holds about six million files. */
const WORKER_LIMITS = { maxYoungGenerationSizeMb: 6, maxOldGenerationSizeMb: 900 };
/** After a cancellation the worker gets this long to save what it has. Stopping it anywhere is safe. */
const WIND_DOWN_MS = 1500;

/** A job's handle on one phone's part of a store, from the lock to publishing. The work runs in `worker.ts`. */
export class StagedBackup {
  readonly #worker: WorkerClient<StoreWorker>;
  readonly #sink: SharedSink;
  readonly #stopWatching: () => void;
  readonly #claimedFreeBytes: number | undefined;
  #publishing = false;
  #beforeClosing: (() => Promise<void>) | undefined;

  /** Starts the thread; `close` must follow. `claimedFreeBytes` is told to the phone in place of the truth. */
  constructor(signal: AbortSignal | undefined, claimedFreeBytes?: number, diskTimeoutMs?: number) {
    this.#worker = new WorkerClient("store/worker.js", WORKER_LIMITS, diskTimeoutMs);
    this.#sink = new SharedSink(this.#worker);
    this.#claimedFreeBytes = claimedFreeBytes;
    this.#stopWatching = onAbort(signal, (error) => {
      const stop = (): void => void (this.#publishing || this.#worker.stop(error));
      setTimeout(stop, WIND_DOWN_MS).unref();
    });
  }

  /** Takes the lock, and finishes what a crash left. */
  async open(layout: PhoneLayout, newStore = false): Promise<void> {
    this.#worker.store = layout.store;
    await this.#worker.call("open", [layout, newStore, this.#sink.memory]);
    this.#worker.anchor = { store: layout.store, folder: layout.state };
    if (!runsInFinishedHook()) return;
    const ids = async (): Promise<string[]> => (await this.call("listSnapshots")).map(({ id }) => id);
    const before = await ids();
    this.#beforeClosing = async () => noteHookChanges(layout, before, await ids());
  }

  /** Any of the worker's calls. Those below are what the phone can ask for, and those that need more. */
  call<Name extends keyof StoreWorker>(
    name: Name,
    ...args: Parameters<StoreWorker[Name]>
  ): Promise<Awaited<ReturnType<StoreWorker[Name]>>> {
    return this.#worker.call(name, args);
  }

  /** After `stage`, in the layout of a messages-only copy: has what is not wanted dropped as it arrives. */
  async keepOnly(choosing: Choosing): Promise<void> {
    const folders = choosing.wanted.folders.map(({ path }) => path);
    this.#sink.keepOnly(await this.call("idsToKeep", choosing), folders);
  }

  list(folder: string): Promise<Listing> {
    return this.#worker.call("list", [folder]);
  }

  async *read(path: string): AsyncGenerator<Buffer> {
    const blocks = readAhead(await this.#worker.call("locate", [path]));
    yield* {
      [Symbol.asyncIterator]: () => ({
        next: () => this.#worker.inTime(blocks.next()),
        return: () => this.#worker.inTime(blocks.return(undefined)),
      }),
    };
  }

  receive(): SharedSink {
    return this.#sink;
  }

  writeFile(path: string, bytes: Buffer): Promise<void> {
    return this.#worker.call("writeFile", [path, bytes]);
  }

  createFolder(path: string): Promise<void> {
    return this.#worker.call("createFolder", [path]);
  }

  move(moves: readonly (readonly [string, string])[]): Promise<void> {
    return this.#worker.call("move", [moves]);
  }

  remove(paths: readonly string[]): Promise<void> {
    return this.#worker.call("remove", [paths]);
  }

  copy(from: string, to: string): Promise<void> {
    return this.#worker.call("copy", [from, to]);
  }

  async freeBytes(): Promise<number> {
    return this.#claimedFreeBytes ?? this.#worker.call("freeBytes", []);
  }

  /** Whether the phone has replaced this file. */
  isStaged(path: string): Promise<boolean> {
    return this.#worker.call("isStaged", [path]);
  }

  /** Runs to its end even if the job is cancelled: the backup is complete by now. */
  async publish(origin: SnapshotOrigin, date: Date, choosing?: Choosing): Promise<Published> {
    this.#publishing = true;
    try {
      return await this.#worker.call("publish", [origin, date, choosing]);
    } finally {
      this.#publishing = false;
    }
  }

  async close(): Promise<void> {
    await this.#beforeClosing?.().catch(() => {});
    await this.#worker.call("close", []).catch(() => {});
    this.#stopWatching();
    await Promise.all([this.#worker.stop(), this.#sink.close()]);
  }
}

/** Runs `work` on a phone's part of the store, under its lock. */
export async function withStore<Result>(
  layout: PhoneLayout,
  signal: AbortSignal | undefined,
  work: (store: StagedBackup) => Promise<Result>,
): Promise<Result> {
  const store = new StagedBackup(signal);
  try {
    await store.open(layout);
    return await work(store);
  } finally {
    await store.close();
  }
}
