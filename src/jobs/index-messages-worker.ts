import { serve } from "../core/worker.js";
import type { IndexCounts } from "../messages/index/counts.js";
import {
  explainIndexError,
  isIndexOf,
  LONG_WAIT_MS,
  openIndex,
  readState,
} from "../messages/index/index-file.js";
import { messagesFingerprint } from "../messages/open/backup-paths.js";
import type { PhoneLayout } from "../store/layout.js";

export type IndexSkipReason =
  /** The backup has no messages, and there is no index. */
  | "no-messages"
  /** The index is already of these messages. */
  | "unchanged"
  /** The backup is encrypted, and the user never asked for a lasting index of it. */
  | "encrypted"
  /** The user did ask for one, but this pull has no password. */
  | "no-password";

export type IndexResult =
  ({ status: "updated" } & IndexCounts) | { status: "skipped"; reason: IndexSkipReason };

const cancellation = new AbortController();

async function update(layout: PhoneLayout, password: string | undefined): Promise<IndexResult> {
  const { isCurrent, keepsEncrypted } = inspectIndex(layout);
  if (isCurrent) return { status: "skipped", reason: "unchanged" };
  // Loaded only now, since most of the cost of having nothing to do would be loading them.
  const { readBackupSummary } = await import("../backup/summary.js");
  if (readBackupSummary(layout.published).encrypted) {
    if (!keepsEncrypted) return { status: "skipped", reason: "encrypted" };
    if (!password) return { status: "skipped", reason: "no-password" };
  }
  const { updateIndex } = await import("../messages/index/update.js");
  const { skippedSnapshots: _, ...counts } = await updateIndex(layout, {
    password,
    signal: cancellation.signal,
  });
  return { status: "updated", ...counts };
}

function inspectIndex({ messageIndex, published }: PhoneLayout): {
  isCurrent: boolean;
  keepsEncrypted: boolean;
} {
  let index: ReturnType<typeof openIndex>;
  try {
    index = openIndex(messageIndex, LONG_WAIT_MS);
    return {
      isCurrent: index !== undefined && isIndexOf(index, messagesFingerprint(published)),
      keepsEncrypted: index !== undefined && readState(index, "keeps-encrypted") !== undefined,
    };
  } catch (error) {
    throw explainIndexError(error, messageIndex);
  } finally {
    index?.close();
  }
}

const api = { update, cancel: (): void => cancellation.abort() };
export type IndexWorker = typeof api;
serve(api);
