import { isFileId } from "../backup/entry.js";
import { WorkerClient } from "../core/worker.js";
import type { Hasher } from "./hasher.js";
import { Digester, isEnd } from "./staging/digester.js";
import { END_CUT_SHORT, END_WHOLE, type IntakeStep } from "./staging/intake.js";
import type { StoreWorker } from "./worker.js";

const BLOCK_SIZE = 512 * 1024;
const BLOCK_COUNT = 16;
/** Small files are passed on in groups, so that the worker writes while more arrive. Each call wakes three threads. */
const STEPS_PER_CALL = 96;
const IDLE_MS = 5;
const HASHER_LIMITS = { maxYoungGenerationSizeMb: 2 };

/** Passes received bytes to the hasher and then to the store's worker, through a ring of shared blocks, which bounds memory. */
export class SharedSink {
  readonly memory = new SharedArrayBuffer(BLOCK_SIZE * BLOCK_COUNT);
  readonly #bytes = Buffer.from(this.memory);
  readonly #worker: WorkerClient<StoreWorker>;
  /** For each block, the last call that reads from it, while it runs. */
  readonly #reading: (Promise<void> | undefined)[] = [];
  #hasher: WorkerClient<Hasher> | undefined;
  /** Settles once the worker has been passed all that was sent. */
  #passedOn: Promise<unknown> | undefined;
  #block = 0;
  #sent = 0;
  #filled = 0;
  #steps: IntakeStep[] = [];
  #timer: NodeJS.Timeout | undefined;
  #failure: unknown;
  #isKept: ((path: string, phonePath: string) => boolean) | undefined;
  /** The path of the present file, if it is being dropped. */
  #omitting: string | undefined;

  constructor(worker: WorkerClient<StoreWorker>) {
    this.#worker = worker;
  }

  async close(): Promise<void> {
    clearTimeout(this.#timer);
    await this.#hasher?.stop();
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

  /** Passes on the files that have ended, unless a group fills up soon. Other bytes wait for a full block. */
  idle(): void {
    if (this.#steps.includes(END_WHOLE)) this.#timer ??= setTimeout(() => this.#send(), IDLE_MS);
  }

  async finish(): Promise<void> {
    this.#send();
    await this.#passedOn;
    try {
      await this.#worker.call("finishFiles", []);
      // The worker knows nothing of a failure of the hasher.
      if (this.#failure !== undefined) throw this.#failure;
    } finally {
      this.#failure = undefined;
    }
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

  async #digest(steps: IntakeStep[], offset: number): Promise<string[]> {
    // A few whole files are not worth starting a thread.
    if (!this.#hasher && this.#block === 0 && isEnd(steps.at(-1)))
      return new Digester().digest(steps, this.memory, offset);
    this.#hasher ??= new WorkerClient("store/hasher.js", HASHER_LIMITS);
    return this.#hasher.call("digest", [steps, this.memory, offset]);
  }

  #send(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#steps.length === 0) return;
    const block = this.#block;
    const done = (): void => {
      if (this.#reading[block] === call) this.#reading[block] = undefined;
    };
    const fail = (error: unknown): void => {
      this.#failure ??= error;
      done();
    };
    const [steps, offset] = [this.#steps, block * BLOCK_SIZE + this.#sent];
    // The hasher answers in order, so the worker is called in order.
    const hashed = this.#digest(steps, offset);
    const call = hashed
      .then(async (digests) => {
        // What follows a lost group would be joined to the wrong bytes.
        if (this.#failure === undefined) await this.#worker.call("takeFiles", [steps, offset, digests]);
      })
      .then(done, fail);
    this.#passedOn = hashed.catch(fail);
    this.#reading[block] = call;
    this.#steps = [];
    this.#sent = this.#filled;
  }
}
