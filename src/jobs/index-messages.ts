import { existsSync } from "node:fs";
import { throwIfCancelled } from "../core/errors.js";
import { WorkerClient } from "../core/worker.js";
import { hasMessages } from "../messages/open/backup-paths.js";
import type { PhoneLayout } from "../store/layout.js";
import type { IndexResult, IndexWorker } from "./index-messages-worker.js";

/** A small heap is collected sooner, which keeps the whole pull's memory low. */
const WORKER_LIMITS = { maxYoungGenerationSizeMb: 6, maxOldGenerationSizeMb: 256 };

/** Brings the lasting index up to the published backup, in a worker thread. If it fails, the index is as it was. */
export async function indexAfterPull(
  layout: PhoneLayout,
  { password, signal }: { password?: string | undefined; signal?: AbortSignal | undefined } = {},
): Promise<IndexResult> {
  throwIfCancelled(signal);
  if (!hasMessages(layout.published) && !existsSync(layout.messageIndex))
    return { status: "skipped", reason: "no-messages" };
  const worker = new WorkerClient<IndexWorker>("jobs/index-messages-worker.js", WORKER_LIMITS);
  // Asked and not terminated, so that it rolls back and removes its decrypted copies.
  const cancel = (): void => void worker.call("cancel", []).catch(() => {});
  signal?.addEventListener("abort", cancel);
  try {
    return await worker.call("update", [layout, password]);
  } catch (error) {
    throwIfCancelled(signal);
    throw error;
  } finally {
    signal?.removeEventListener("abort", cancel);
    await worker.stop();
  }
}
