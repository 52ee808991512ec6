import { copyFileSync, fstatSync, linkSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { onAbort } from "../core/abort.js";
import { IbackupError, messageOf, throwIfCancelled } from "../core/errors.js";
import { ifPresent, PRIVATE_FILE, readAt, withFile } from "../core/files.js";
import { createTemporaryFolder } from "../core/temporary.js";
import { formatDuration } from "../core/units.js";
import { WorkerClient } from "../core/worker.js";
import type { BuiltIn } from "./built-in/worker.js";
import { INPUT, type Method } from "./methods.js";
import { type MediaKind, type Plan, planConversion } from "./plan.js";

/** How long a method may show no progress. In all it gets as long again for each megabyte. */
const PATIENCE_MS = 2 * 60_000;
/** How a whole picture ends, since a program can report success after half of one. */
const ENDINGS: Record<string, RegExp> = { ".jpg": /\xFF\xD9$/, ".png": /IEND.{4}$/s };

export const NEEDS_FFMPEG = "that needs ffmpeg, which is not installed";

/** A failure that is about one file, and that a job outlives. */
export class Unconvertible extends IbackupError {
  constructor(reason: string) {
    super("UNSUPPORTED", reason);
  }
}

export interface ConverterOptions {
  signal?: AbortSignal | undefined;
  patienceMs?: number | undefined;
}

/** Makes copies that every browser shows or plays. Several can be under way at once. Close it after use. */
export class Converter {
  readonly #signal: AbortSignal | undefined;
  readonly #patienceMs: number;
  readonly #idleWorkers: WorkerClient<BuiltIn>[] = [];

  constructor({ signal, patienceMs = PATIENCE_MS }: ConverterOptions = {}) {
    this.#signal = signal;
    this.#patienceMs = patienceMs;
  }

  /**
   * Converts a file that is in memory; the extension has its dot. Undefined if it needs no copy, or is
   * not of this kind. Throws `Unconvertible`.
   */
  async copyOf(file: Uint8Array, kind: MediaKind): Promise<{ data: Buffer; extension: string } | undefined> {
    const folder = createTemporaryFolder();
    try {
      const path = join(folder.path, INPUT);
      writeFileSync(path, file, { mode: PRIVATE_FILE });
      const plan = planConversion(path);
      if (plan?.kind !== kind) return undefined;
      return await this.convert(plan, (copy, extension) => ({ data: readFileSync(copy), extension }));
    } finally {
      folder.remove();
    }
  }

  /** Hands `take` the first whole copy that a method makes, in a file that is then removed. Throws `Unconvertible`. */
  async convert<T>(
    plan: Plan,
    take: (path: string, extension: string) => T | Promise<T>,
    onShare: (share: number) => void = () => {},
  ): Promise<T> {
    const reasons = new Set<string>();
    for (const method of plan.methods) {
      throwIfCancelled(this.#signal);
      const folder = createTemporaryFolder();
      try {
        const path = await this.#attempt(plan, method, folder.path, onShare).catch((error: unknown) => {
          throwIfCancelled(this.#signal);
          // The addresses in ffmpeg's words differ from run to run.
          reasons.add(messageOf(error).replace(/\[[^\]]* @ \w+\] /g, ""));
        });
        if (path) return await take(path, method.extension);
      } finally {
        folder.remove();
      }
    }
    throw new Unconvertible([...reasons].join("; ") || NEEDS_FFMPEG);
  }

  async close(): Promise<void> {
    await Promise.all(this.#idleWorkers.splice(0).map((worker) => worker.stop()));
  }

  async #attempt(
    plan: Plan,
    method: Method,
    folder: string,
    onShare: (share: number) => void,
  ): Promise<string> {
    const [input, output] = [INPUT + (method.inputExtension ?? ""), `output${method.extension}`];
    linkOrCopy(resolve(plan.path), join(folder, input));
    const stop = new AbortController();
    const limit = (ms: number): NodeJS.Timeout =>
      setTimeout(() => stop.abort(`no result after ${formatDuration(ms)}`), ms);
    const stalled = limit(this.#patienceMs);
    const overdue = limit(Math.min(2 ** 31 - 1, this.#patienceMs * (2 + plan.bytes / 1e6)));
    const stopWatching = onAbort(this.#signal, () => stop.abort());
    let reached = 0;
    try {
      await method.run({
        folder,
        output,
        signal: stop.signal,
        inWorker: (decoder) =>
          this.#inWorker(decoder, join(folder, input), join(folder, output), stop.signal),
        onSeconds(seconds) {
          if (seconds <= reached) return;
          reached = seconds;
          stalled.refresh();
          if (plan.seconds) onShare(Math.min(1, seconds / plan.seconds));
        },
      });
    } catch (error) {
      throw stop.signal.aborted ? new Unconvertible(String(stop.signal.reason)) : error;
    } finally {
      clearTimeout(stalled);
      clearTimeout(overdue);
      stopWatching();
    }
    const ending = endingOf(join(folder, output));
    if (!ending || ENDINGS[method.extension]?.test(ending) === false)
      throw new Unconvertible("no whole copy came of it");
    return join(folder, output);
  }

  /** One photo blocks a thread for seconds. */
  async #inWorker(decoder: keyof BuiltIn, input: string, output: string, signal: AbortSignal): Promise<void> {
    const worker = this.#idleWorkers.pop() ?? new WorkerClient<BuiltIn>("convert/built-in/worker.js");
    const stopWatching = onAbort(signal, (error) => void worker.stop(error));
    try {
      await worker.call(decoder, [input, output]);
      this.#idleWorkers.push(worker);
    } catch (error) {
      // A damaged file can leave a decoder unusable.
      await worker.stop();
      throw error;
    } finally {
      stopWatching();
    }
  }
}

/** Windows lets few users make symbolic links, and Wine only pretends to. */
function linkOrCopy(from: string, to: string): void {
  try {
    (process.platform === "win32" ? linkSync : symlinkSync)(from, to);
  } catch {
    copyFileSync(from, to);
  }
}

function endingOf(path: string): string | undefined {
  const lastBytes = (fd: number): Buffer => readAt(fd, Math.max(0, fstatSync(fd).size - 8), 8);
  return ifPresent(() => withFile(path, lastBytes))?.toString("latin1");
}
