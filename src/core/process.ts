import { type ChildProcess, fork } from "node:child_process";
import { createRequire } from "node:module";
import { hungDisk, watchDiskCalls, watchProgress } from "./disk-watch.js";
import { IbackupError } from "./errors.js";
import { toIbackupError } from "./system-errors.js";

/** Long enough for a disk to spin up. */
export const LOOK_TIMEOUT_MS = 30_000;
const PULSE_EVERY_MS = 100;

type Methods<Api> = { [Name in keyof Api]: (...args: never[]) => unknown };
type Request = { id: number; method: string; args: unknown[] } | "cancel";
type Reply = {
  id: number;
  value?: unknown;
  error?: Pick<IbackupError, "code" | "message" | "hint" | "details">;
};
type Report<Event> = "alive" | { event: Event } | Reply;

export interface ProcessOptions<Event> {
  /** For the error if its disk hangs. */
  store: string | undefined;
  /** How long one call may wait for the disk. */
  diskTimeoutMs?: number | undefined;
  onEvent?: ((event: Event) => void) | undefined;
  args?: string[];
  env?: NodeJS.ProcessEnv;
  execArgv?: string[];
}

/** Calls the methods that a module passed to `serveParent`. Unlike a thread, its process can be ended when a disk hangs. */
export class ProcessClient<Api extends Methods<Api>, Event = never> {
  /** Why it takes no more calls. */
  failure: IbackupError | undefined;
  /** Settles when the process is gone, which one on a hung disk may never be. */
  readonly ended: Promise<unknown>;
  readonly #child: ChildProcess;
  readonly #pending = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  readonly #stopWatching: () => void;
  #nextId = 0;
  #answeredAt = Date.now();

  /** `module` is the compiled file, relative to `src/`. */
  constructor(module: string, options: ProcessOptions<Event>) {
    const { store, diskTimeoutMs = LOOK_TIMEOUT_MS, onEvent, args = [], env, execArgv = [] } = options;
    let reports = 0;
    this.#child = fork(createRequire(import.meta.url).resolve(`#built/src/${module}`), args, {
      env,
      execArgv,
      serialization: "advanced",
      stdio: ["ignore", "ignore", "inherit", "ipc"],
    })
      .on("error", (error) => this.stop(toIbackupError(error)))
      .on("close", (code, killedBy) => {
        const message = `The process that works on the store ended with ${killedBy ?? `exit code ${code}`}.`;
        this.stop(
          new IbackupError("INTERNAL", message, { hint: "Check that the computer has enough memory." }),
        );
      })
      .on("message", (report: Report<Event>) => {
        reports++;
        if (report === "alive" || this.failure) return;
        if ("event" in report) onEvent?.(report.event);
        else this.#settle(report);
      });
    this.ended = new Promise((resolve) => this.#child.on("exit", resolve).on("error", resolve));
    this.#stopWatching = watchProgress(
      () => (this.#pending.size > 0 ? reports : Number.NaN),
      () => (reports === 0 ? Math.max(diskTimeoutMs, LOOK_TIMEOUT_MS) : diskTimeoutMs),
      (ms) => this.stop(hungDisk(store, ms)),
    );
  }

  /** How long it has had nothing to do. The time that the computer slept counts. */
  get idleMs(): number {
    return this.#pending.size > 0 ? 0 : Date.now() - this.#answeredAt;
  }

  call<Name extends keyof Api & string>(
    method: Name,
    ...args: Parameters<Api[Name]>
  ): Promise<Awaited<ReturnType<Api[Name]>>> {
    if (this.failure) return Promise.reject(this.failure);
    return new Promise<never>((resolve, reject) => {
      const id = this.#nextId++;
      this.#pending.set(id, { resolve, reject });
      this.#send({ id, method, args });
    });
  }

  /** Aborts the signal of its work. */
  cancel(): void {
    this.#send("cancel");
  }

  /** Calls under way fail with `reason`. The process has `graceMs` to tidy up. */
  stop(reason = new IbackupError("CANCELLED", "Cancelled."), graceMs = 0): void {
    if (this.failure) return;
    this.failure = reason;
    this.#stopWatching();
    for (const { reject } of this.#pending.values()) reject(reason);
    this.#pending.clear();
    const child = this.#child;
    // Not waited for: a process can be beyond killing until its disk answers.
    if (graceMs === 0 || !child.connected) child.kill("SIGKILL");
    else {
      child.disconnect();
      setTimeout(() => child.kill("SIGKILL"), graceMs).unref();
    }
    child.channel?.unref();
    child.unref();
  }

  #send(request: Request): void {
    this.#child.send(request, () => {});
  }

  #settle({ id, value, error }: Reply): void {
    const pending = this.#pending.get(id);
    this.#pending.delete(id);
    this.#answeredAt = Date.now();
    if (error) pending?.reject(new IbackupError(error.code, error.message, error));
    else pending?.resolve(value as never);
  }
}

/** The child's side. `leave` ends the process, once its parent has gone or has let go of it. */
export function serveParent<Api extends Methods<Api>, Event>(
  create: (signal: AbortSignal, tell: (event: Event) => void) => Api,
  leave: () => void,
): void {
  const send = (report: Report<Event>): void => void process.send?.(report, () => {});
  let pulsedAt = Number.NEGATIVE_INFINITY;
  const pulse = (): void => {
    if (performance.now() - pulsedAt < PULSE_EVERY_MS / 2) return;
    pulsedAt = performance.now();
    send("alive");
  };
  watchDiskCalls(pulse);

  const stop = new AbortController();
  const api = create(stop.signal, (event) => send({ event }));
  // A terminal and systemd signal every process of a command, which stops its children itself.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
  process.on("disconnect", () => {
    stop.abort();
    leave();
  });
  process.on("message", async (request: Request) => {
    if (request === "cancel") return stop.abort();
    const { id, method, args } = request;
    const pulsing = setInterval(pulse, PULSE_EVERY_MS);
    pulse();
    try {
      send({ id, value: await Reflect.apply(api[method as keyof Api], api, args) });
    } catch (thrown) {
      const { code, message, hint, details } = toIbackupError(thrown);
      send({ id, error: { code, message, hint, details } });
    } finally {
      clearInterval(pulsing);
    }
  });
}
