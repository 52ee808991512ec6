import { throwIfCancelled } from "../../core/errors.js";
import { WorkerClient } from "../../core/worker.js";
import type { IndexCheck } from "../../messages/index/check.js";
import { hasIndex } from "../../messages/index/checksum.js";
import { hasMessages } from "../../messages/open/apps.js";
import { newestMessages } from "../../messages/open/newest.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { Unindexed } from "./before-pruning.js";
import type { IndexResult, IndexSettings, IndexWorker } from "./worker.js";

/** A small heap is collected sooner, which keeps the whole pull's memory low. */
const WORKER_LIMITS = { maxYoungGenerationSizeMb: 6, maxOldGenerationSizeMb: 256 };

interface IndexOptions extends IndexSettings {
  signal?: AbortSignal | undefined;
}

/** Brings the lasting index up to the published backup. If it fails, the index is as it was. */
export async function indexAfterPull(
  layout: PhoneLayout,
  { password, indexAttachments, signal }: IndexOptions = {},
): Promise<IndexResult> {
  throwIfCancelled(signal);
  if (!hasMessages(newestMessages(layout)?.path ?? layout.published) && !hasIndex(layout.messageIndex))
    return { status: "skipped", reason: "no-messages" };
  return inWorker(signal, (worker) => worker.call("update", [layout, { password, indexAttachments }]));
}

/**
 * Takes in the messages of snapshots that are about to be pruned, and gives those for which that failed.
 * One with `hold` must not be pruned yet. One without may be, but its reason is to be told.
 */
export async function indexBeforePruning(
  layout: PhoneLayout,
  snapshotIds: readonly string[],
  { password, indexAttachments, signal }: IndexOptions = {},
): Promise<Unindexed[]> {
  if (snapshotIds.length === 0) return [];
  return inWorker(signal, (worker) =>
    worker.call("beforePruning", [layout, snapshotIds, { password, indexAttachments }]),
  );
}

/** Reads the whole index. Damage is remembered for `knownIndexDamage`, until a check finds none. */
export async function checkIndex(
  layout: PhoneLayout,
  { signal }: Pick<IndexOptions, "signal"> = {},
): Promise<IndexCheck> {
  if (!hasIndex(layout.messageIndex)) return { status: "none" };
  return inWorker(signal, (worker) => worker.call("check", [layout]));
}

/** Mends the index and its attachments, also from copies of the phone's `.ibackup/<udid>`. Says how many files. */
export async function repairIndex(layout: PhoneLayout, stateFolders: readonly string[]): Promise<number> {
  if (!hasIndex(layout.messageIndex)) return 0;
  return inWorker(undefined, (worker) => worker.call("repair", [layout, stateFolders]));
}

async function inWorker<T>(
  signal: AbortSignal | undefined,
  use: (worker: WorkerClient<IndexWorker>) => Promise<T>,
): Promise<T> {
  throwIfCancelled(signal);
  const worker = new WorkerClient<IndexWorker>("jobs/message-index/worker.js", WORKER_LIMITS);
  // Asked and not terminated, so that it rolls back and removes its decrypted copies.
  const cancel = (): void => void worker.call("cancel", []).catch(() => {});
  signal?.addEventListener("abort", cancel);
  try {
    return await use(worker);
  } catch (error) {
    throwIfCancelled(signal);
    throw error;
  } finally {
    signal?.removeEventListener("abort", cancel);
    await worker.stop();
  }
}
