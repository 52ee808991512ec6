import { setMaxListeners } from "node:events";
import { availableParallelism, totalmem } from "node:os";
import { onAbort } from "../core/abort.js";
import { Converter, Unconvertible } from "./converter.js";
import type { Plan } from "./plan.js";

/** Decoding a photo of 48 megapixels takes about this much. */
const MEMORY_PER_LANE = 1024 ** 3;
/** ffmpeg spreads one video over several cores. */
const CORES_PER_VIDEO = 4;
/** Starting on a file takes about as long as converting this much of it. */
const START_BYTES = 100_000;

export interface BatchProgress {
  done: number;
  total: number;
  /** Of the work, in which a large file counts for more. */
  fraction: number;
}

export interface BatchOptions<Item> {
  /** Gets each copy, in a file that is then removed. If it fails, so does the batch. */
  take(item: Item, path: string, extension: string): Promise<void>;
  onFailure(item: Item, reason: string): void;
  onProgress(progress: BatchProgress): void;
  signal: AbortSignal | undefined;
}

/** Converts on all cores, and videos last, since they take longest. Nothing is under way once it ends. */
export async function convertAll<Item extends { plan: Plan }>(
  items: readonly Item[],
  { take, onFailure, onProgress, signal }: BatchOptions<Item>,
): Promise<void> {
  const stop = new AbortController();
  const converter = new Converter({ signal: stop.signal });
  let failure: unknown;
  const fail = (error: unknown): void => {
    failure ??= error;
    stop.abort();
  };

  const workOf = ({ plan }: Item): number => START_BYTES + plan.bytes;
  const allWork = items.reduce((sum, item) => sum + workOf(item), 0);
  let [done, work] = [0, 0];
  const report = (): void => onProgress({ done, total: items.length, fraction: work / allWork });

  async function convert(item: Item): Promise<void> {
    let counted = 0;
    const reach = (share: number): void => {
      const more = Math.max(0, Math.floor(share * workOf(item)) - counted);
      counted += more;
      work += more;
      try {
        report();
      } catch (error) {
        fail(error);
      }
    };
    try {
      await converter.convert(item.plan, (path, extension) => take(item, path, extension), reach);
    } catch (error) {
      if (!(error instanceof Unconvertible)) throw error;
      onFailure(item, error.message);
    }
    done++;
    reach(1);
  }

  async function inLanes(count: number, ofVideo: boolean): Promise<void> {
    const queue = items.filter(({ plan }) => (plan.kind === "video") === ofVideo).values();
    const lane = async (): Promise<void> => {
      for (const item of queue) await convert(item);
    };
    await Promise.all(Array.from({ length: count }, () => lane().catch(fail)));
    await converter.close();
  }

  const memory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const lanes = Math.min(availableParallelism(), Math.ceil(memory / MEMORY_PER_LANE));
  setMaxListeners(lanes + 1, stop.signal);
  report();
  const stopWatching = onAbort(signal, fail);
  await inLanes(lanes, false);
  await inLanes(Math.ceil(lanes / CORES_PER_VIDEO), true);
  stopWatching();
  if (stop.signal.aborted) throw failure;
}
