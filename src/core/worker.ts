import { createRequire } from "node:module";
import { parentPort, type ResourceLimits, type TransferListItem, Worker } from "node:worker_threads";
import { type ErrorCode, type ErrorDetails, IbackupError } from "./errors.js";
import { allowSqliteUris } from "./sqlite.js";
import { toIbackupError } from "./system-errors.js";

type Methods<Api> = { [Name in keyof Api]: (...args: never[]) => unknown };

interface Call {
  id: number;
  method: string;
  args: unknown[];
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
  readonly #worker: Worker;
  readonly #pending = new Map<number, PendingCall>();
  #nextId = 0;
  #failure: IbackupError | undefined;

  /** `module` is the compiled file, relative to `src/`, such as `store/worker.js`. */
  constructor(module: string, resourceLimits: ResourceLimits = {}) {
    allowSqliteUris();
    const file = createRequire(import.meta.url).resolve(`#built/src/${module}`);
    // The host program's flags, such as --input-type, may be invalid in a worker.
    this.#worker = new Worker(file, { resourceLimits, execArgv: [] })
      .on("message", (reply: Reply) => this.#settle(reply))
      .on("error", (error) => this.#failAll(toIbackupError(error)))
      .on("exit", () => this.#failAll(new IbackupError("INTERNAL", "A worker thread ended unexpectedly.")));
  }

  call<Name extends keyof Api & string>(
    method: Name,
    args: Parameters<Api[Name]>,
    transfer: TransferListItem[] = [],
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    if (this.#failure) return Promise.reject(this.#failure);
    return new Promise((resolve, reject) => {
      const id = this.#nextId++;
      this.#pending.set(id, { resolve, reject });
      this.#worker.postMessage({ id, method, args } satisfies Call, transfer);
    });
  }

  /** Stops the thread wherever it is. Calls under way fail with `reason`. */
  async stop(reason = new IbackupError("CANCELLED", "Cancelled.")): Promise<void> {
    this.#failAll(reason);
    await this.#worker.terminate();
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
  parentPort?.on("message", async ({ id, method, args }: Call) => {
    try {
      const value: unknown = await Reflect.apply(api[method as keyof Api], api, args);
      parentPort?.postMessage({ id, value } satisfies Reply);
    } catch (thrown) {
      const { code, message, hint, details } = toIbackupError(thrown);
      const stack = thrown instanceof Error ? thrown.stack : undefined;
      parentPort?.postMessage({ id, error: { code, message, hint, details, stack } } satisfies Reply);
    }
  });
}
