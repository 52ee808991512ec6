import { isFileId } from "../backup/entry.js";
import type { WorkerClient } from "../core/worker.js";
import { END_CUT_SHORT, END_WHOLE, type IntakeStep } from "./staging/intake.js";
import type { StoreWorker } from "./worker.js";

const BLOCK_SIZE = 512 * 1024;
const BLOCK_COUNT = 8;
/** Small files are passed on in groups, so that the worker writes while more arrive. */
const STEPS_PER_CALL = 48;

/** Passes received bytes to the store's worker through a ring of shared blocks, which bounds memory. */
export class SharedSink {
  readonly memory = new SharedArrayBuffer(BLOCK_SIZE * BLOCK_COUNT);
  readonly #bytes = Buffer.from(this.memory);
  readonly #worker: WorkerClient<StoreWorker>;
  /** For each block, the last call that reads from it, while it runs. */
  readonly #reading: (Promise<void> | undefined)[] = [];
  #block = 0;
  #sent = 0;
  #filled = 0;
  #steps: IntakeStep[] = [];
  #scheduled = false;
  #failure: unknown;
  #isKept: ((path: string, phonePath: string) => boolean) | undefined;
  /** The path of the present file, if it is being dropped. */
  #omitting: string | undefined;

  constructor(worker: WorkerClient<StoreWorker>) {
    this.#worker = worker;
  }

  /** From now on drops every payload that has none of these ids and comes from none of these folders. */
  keepOnly(ids: readonly string[], folders: readonly string[]): void {
    const kept = new Set(ids);
    const parts = folders.map((folder) => `/${folder}`);
    this.#isKept = (path, phonePath) => {
      const id = path.slice(path.lastIndexOf("/") + 1);
      return !isFileId(id) || kept.has(id) || parts.some((part) => `/${phonePath}`.includes(part));
    };
  }

  begin(path: string, phonePath: string): void {
    this.#omitting = this.#isKept?.(path, phonePath) === false ? path : undefined;
    if (this.#omitting === undefined) this.#steps.push(path);
  }

  write(bytes: Buffer): Promise<void> | undefined {
    if (this.#failure !== undefined) throw this.#failure;
    if (this.#omitting !== undefined) return undefined;
    const room = BLOCK_SIZE - this.#filled;
    if (bytes.length <= room) return void this.#append(bytes);
    if (room > 0) this.#append(bytes.subarray(0, room));
    this.#send();
    this.#block = (this.#block + 1) % BLOCK_COUNT;
    this.#sent = this.#filled = 0;
    const rest = bytes.subarray(room);
    const stillRead = this.#reading[this.#block];
    return stillRead ? stillRead.then(() => this.write(rest)) : this.write(rest);
  }

  end(whole: boolean): void {
    if (this.#omitting !== undefined) this.#steps.push([this.#omitting]);
    else this.#steps.push(whole ? END_WHOLE : END_CUT_SHORT);
    if (this.#steps.length >= STEPS_PER_CALL) this.#send();
  }

  /** Passes on the files that have ended, after this round of socket reads. Other bytes wait for a full block. */
  idle(): void {
    if (this.#scheduled || !this.#steps.includes(END_WHOLE)) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      this.#send();
    });
  }

  finish(): Promise<void> {
    this.#send();
    return this.#worker.call("finishFiles", []).finally(() => {
      this.#failure = undefined;
    });
  }

  #append(bytes: Buffer): void {
    // `fill` is a plain memcpy, where `set` and `copy` go byte by byte into unaligned shared memory.
    const start = this.#block * BLOCK_SIZE + this.#filled;
    this.#bytes.fill(bytes, start, start + bytes.length);
    this.#filled += bytes.length;
    const last = this.#steps.at(-1);
    if (typeof last === "number" && last > 0) this.#steps[this.#steps.length - 1] = last + bytes.length;
    else this.#steps.push(bytes.length);
  }

  #send(): void {
    if (this.#steps.length === 0) return;
    const block = this.#block;
    const done = (): void => {
      if (this.#reading[block] === call) this.#reading[block] = undefined;
    };
    const call = this.#worker
      .call("takeFiles", [this.#steps, block * BLOCK_SIZE + this.#sent])
      .then(done, (error: unknown) => {
        this.#failure ??= error;
        done();
      });
    this.#reading[block] = call;
    this.#steps = [];
    this.#sent = this.#filled;
  }
}
