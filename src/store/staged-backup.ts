import { onAbort } from "../core/abort.js";
import { readAhead } from "../core/read-ahead.js";
import { WorkerClient } from "../core/worker.js";
import type { PhoneLayout } from "./layout.js";
import type { Published } from "./publishing/publish.js";
import type { SnapshotOrigin } from "./records.js";
import type { RetentionPolicy, Verdict } from "./retention.js";
import { SharedSink } from "./shared-sink.js";
import type { Snapshot } from "./snapshots.js";
import type { Arrivals } from "./staging/arrivals.js";
import type { StagingPlan, Started } from "./staging/resume.js";
import type { Listing } from "./staging/staging.js";
import type { FailureCause, StoreState, StoreWorker } from "./worker.js";

/** V8 lets a heap with a lower ceiling grow in smaller steps. This one holds about six million files. */
const WORKER_LIMITS = { maxYoungGenerationSizeMb: 6, maxOldGenerationSizeMb: 900 };
/** After a cancellation the worker gets this long to save what it has. Stopping it anywhere is safe. */
const WIND_DOWN_MS = 1500;

/** A job's handle on one phone's part of a store, from the lock to publishing. The work runs in `worker.ts`. */
export class StagedBackup {
  readonly #worker = new WorkerClient<StoreWorker>("store/worker.js", WORKER_LIMITS);
  readonly #sink = new SharedSink(this.#worker);
  readonly #stopWatching: () => void;
  readonly #claimedFreeBytes: number | undefined;
  #publishing = false;

  /** Starts the thread; `close` must follow. `claimedFreeBytes` is told to the phone in place of the truth. */
  constructor(signal: AbortSignal | undefined, claimedFreeBytes?: number) {
    this.#claimedFreeBytes = claimedFreeBytes;
    this.#stopWatching = onAbort(signal, (error) => {
      const stop = (): void => void (this.#publishing || this.#worker.stop(error));
      setTimeout(stop, WIND_DOWN_MS).unref();
    });
  }

  open(layout: PhoneLayout, newStore = false): Promise<StoreState> {
    return this.#worker.call("open", [layout, newStore, this.#sink.memory]);
  }

  stage(plan: StagingPlan): Promise<Started> {
    return this.#worker.call("stage", [plan]);
  }

  checkArrivals(password: string | undefined): Promise<Arrivals> {
    return this.#worker.call("checkArrivals", [password]);
  }

  list(folder: string): Promise<Listing> {
    return this.#worker.call("list", [folder]);
  }

  async *read(path: string): AsyncGenerator<Buffer> {
    yield* readAhead(await this.#worker.call("locate", [path]));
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
  async publish(origin: SnapshotOrigin, date: Date): Promise<Published> {
    this.#publishing = true;
    try {
      return await this.#worker.call("publish", [origin, date]);
    } finally {
      this.#publishing = false;
    }
  }

  prune(policy: RetentionPolicy): Promise<Verdict<Snapshot>[]> {
    return this.#worker.call("prune", [policy]);
  }

  leaveStaging(cause: FailureCause): Promise<ReturnType<StoreWorker["leaveStaging"]>> {
    return this.#worker.call("leaveStaging", [cause]);
  }

  async close(): Promise<void> {
    await this.#worker.call("close", []).catch(() => {});
    this.#stopWatching();
    await this.#worker.stop();
  }
}
