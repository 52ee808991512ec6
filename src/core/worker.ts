import { createRequire } from "node:module";
import {
  parentPort,
  type ResourceLimits,
  type TransferListItem,
  Worker,
  workerData,
} from "node:worker_threads";
import {
  type Anchor,
  checkAnchor,
  exitPastThreads,
  hungDisk,
  watchDiskCalls,
  watchProgress,
} from "./disk-watch.js";
import { type ErrorCode, type ErrorDetails, IbackupError } from "./errors.js";
import { allowSqliteUris } from "./sqlite.js";
import { toIbackupError } from "./system-errors.js";

/** How long a disk may take over one brief call. A server that restarts holds its clients for 90 seconds. */
export const DISK_TIMEOUT_MS = 2 * 60_000;
/** A copy, a flush or SQLite shows no progress, and gets this many times as long. */
const PATIENCE = 30;
const STUCK_AFTER_MS = 1000;
/** What a worker keeps in the memory that it shares: a count of its disk calls, and how many brief ones are under way. */
const [CALLS, BRIEF] = [0, 1];

type Methods<Api> = { [Name in keyof Api]: (...args: never[]) => unknown };

interface Call {
  id: number;
  method: string;
  args: unknown[];
  anchor: Anchor | undefined;
}

interface Reply {
  id: number;
  value?: unknown;
  error?: { code: ErrorCode; message: string; hint?: string; details: ErrorDetails; stack?: string };
}

interface PendingCall {
  resolve(value: unknown): void;
  reject(error: Error): void;
}

/** Calls the methods that a worker module passed to `serve`, so that blocking work stays off this thread. */
export class WorkerClient<Api extends Methods<Api>> {
  /** With one, every call fails once that folder is gone. */
  anchor: Anchor | undefined;
  /** For the error if the disk hangs. */
  store: string | undefined;
  readonly #worker: Worker;
  readonly #diskTimeoutMs: number;
  readonly #pending = new Map<number, PendingCall>();
  readonly #gaveUp: Promise<void>;
  #stopped: Promise<void> | undefined;
  #nextId = 0;
  /** How often it has gone from idle to busy, which is progress too. */
  #spells = 0;

  #failure: IbackupError | undefined;

  /** `module` is the compiled file, relative to `src/`, such as `store/worker.js`. */
  constructor(module: string, resourceLimits: ResourceLimits = {}, diskTimeoutMs = DISK_TIMEOUT_MS) {
    allowSqliteUris();
    const file = createRequire(import.meta.url).resolve(`#built/src/${module}`);
    const pulse = new Int32Array(new SharedArrayBuffer(8));
    this.#diskTimeoutMs = diskTimeoutMs;
    // The host program's flags, such as --input-type, may be invalid in a worker.
    this.#worker = new Worker(file, { resourceLimits, execArgv: [], workerData: pulse })
      .on("message", (reply: Reply) => this.#settle(reply))
      .on("error", (error) => this.#failAll(toIbackupError(error)))
      .on("exit", () => this.#failAll(new IbackupError("INTERNAL", "A worker thread ended unexpectedly.")));
    this.#gaveUp = new Promise((resolve) => {
      const isAwaited = (): boolean => this.#pending.size > 0 || this.#failure !== undefined;
      const stopWatching = watchProgress(
        () => (isAwaited() ? Atomics.load(pulse, CALLS) + this.#spells : Number.NaN),
        () => diskTimeoutMs * (Atomics.load(pulse, BRIEF) > 0 || this.#failure ? 1 : PATIENCE),
        (ms) => {
          stopWatching();
          this.#abandon(hungDisk(this.store, ms));
          resolve();
        },
      );
      this.#worker.on("exit", stopWatching);
    });
  }

  call<Name extends keyof Api & string>(
    method: Name,
    args: Parameters<Api[Name]>,
    transfer: TransferListItem[] = [],
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      if (this.#pending.size === 0) this.#spells++;
      this.#pending.set(id, { resolve, reject });
      this.#worker.postMessage({ id, method, args, anchor: this.anchor } satisfies Call, transfer);
    });
  }

  /** Stops the thread wherever it is. Calls under way fail with `reason`. */
  async stop(reason = new IbackupError("CANCELLED", "Cancelled.")): Promise<void> {
    this.#failAll(reason);
    this.#stopped ??= this.#terminate();
    await Promise.race([this.#stopped, this.#gaveUp]);
  }

  /** Gives a read that is made beside the worker, on the same disk, the time that the worker would have. */
  inTime<T>(reading: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const stopWatching = watchProgress(
        () => 0,
        () => this.#diskTimeoutMs,
        (ms) => {
          stopWatching();
          this.#abandon(hungDisk(this.store, ms));
          reject(this.#failure);
        },
      );
      reading.then(resolve, reject).finally(stopWatching);
    });
  }

  /** A thread ends only when its disk has answered, and must not keep the process from exiting till then. */
  async #terminate(): Promise<void> {
    const timer = setTimeout(() => process.on("exit", leave), STUCK_AFTER_MS);
    const leave = (code: number): void => exitPastThreads(code);
    await this.#worker.terminate();
    clearTimeout(timer);
    process.off("exit", leave);
  }

  #abandon(error: IbackupError): void {
    void this.stop(error);
    this.#worker.unref();
  }

  #settle({ id, value, error }: Reply): void {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    if (!error) pending?.resolve(value);
    else pending?.reject(new IbackupError(error.code, error.message, { ...error, cause: error.stack }));
  }

  #failAll(error: IbackupError): void {
    this.#failure ??= error;
    for (const pending of this.#pending.values()) pending.reject(this.#failure);
    this.#pending.clear();
  }
}

/** The worker's side: answers each call with the method's result or its error. */
export function serve<Api extends Methods<Api>>(api: Api): void {
  if (!parentPort) return;
  const pulse: Int32Array = workerData;
  watchDiskCalls((brief) => {
    Atomics.add(pulse, CALLS, 1);
    Atomics.store(pulse, BRIEF, brief);
  });
  let running = 0;
  parentPort.on("message", async ({ id, method, args, anchor }: Call) => {
    // A question about a call under way must not pass for its progress, so it leaves the disk alone.
    const check = running++ === 0 ? () => checkAnchor(anchor) : () => {};
    const run = async (): Promise<unknown> => {
      check();
      return Reflect.apply(api[method as keyof Api], api, args);
    };
    try {
      // Whatever came of a call is of no worth if the disk left in the midst of it.
      const value = await run().finally(check);
      parentPort?.postMessage({ id, value } satisfies Reply);
    } catch (thrown) {
      const { code, message, hint, details } = toIbackupError(thrown);
      const stack = thrown instanceof Error ? thrown.stack : undefined;
      parentPort?.postMessage({ id, error: { code, message, hint, details, stack } } satisfies Reply);
    } finally {
      running--;
    }
  });
}
