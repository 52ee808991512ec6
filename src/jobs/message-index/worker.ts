import { serve } from "../../core/worker.js";
import { check, type IndexCheck, repair } from "../../messages/index/check.js";
import { hasChecksum, hasIndex } from "../../messages/index/checksum.js";
import type { IndexCounts } from "../../messages/index/counts.js";
import { consultIndex, isIndexOf, readState } from "../../messages/index/index-file.js";
import { writeIndex } from "../../messages/index/write-index.js";
import { messagesFingerprint } from "../../messages/open/apps.js";
import type { PhoneLayout } from "../../store/layout.js";
import { indexForPruning, type Unindexed } from "./before-pruning.js";

export type IndexSkipReason =
  /** The backup has no messages, and there is no index. */
  | "no-messages"
  /** The index is already of these messages. */
  | "unchanged"
  /** The backup is encrypted, and the user never asked for a lasting index of it. */
  | "encrypted"
  /** The user did ask for one, but this pull has no password. */
  | "no-password";

export type IndexResult = (
  | ({ status: "updated" } & IndexCounts)
  | { status: "skipped"; reason: IndexSkipReason }
) & { warning?: string | undefined };

const cancellation = new AbortController();
const { signal } = cancellation;

async function update(layout: PhoneLayout, password: string | undefined): Promise<IndexResult> {
  const { messageIndex, published } = layout;
  let warning: string | undefined;
  const onWarning = (message: string): void => {
    warning = message;
  };
  // Even if there is nothing to add, this finds out whether the index is damaged, and else gives it a checksum.
  if (hasIndex(messageIndex) && !hasChecksum(messageIndex))
    await writeIndex(layout, async () => {}, { signal, onWarning });
  const { isCurrent, keepsEncrypted } =
    consultIndex(messageIndex, (index) => ({
      isCurrent: isIndexOf(index, messagesFingerprint(published)),
      keepsEncrypted: readState(index, "keeps-encrypted") !== undefined,
    })) ?? {};
  if (isCurrent) return { status: "skipped", reason: "unchanged", warning };
  // Loaded only now, since most of the cost of having nothing to do would be loading them.
  const { readBackupSummary } = await import("../../backup/summary.js");
  if (readBackupSummary(published).encrypted) {
    if (!keepsEncrypted) return { status: "skipped", reason: "encrypted", warning };
    if (!password) return { status: "skipped", reason: "no-password", warning };
  }
  const { updateIndex } = await import("./update.js");
  const { skippedSnapshots: _, ...counts } = await updateIndex(layout, { password, signal, onWarning });
  return { status: "updated", ...counts, warning };
}

const api = {
  update,
  repair,
  check: (layout: PhoneLayout): Promise<IndexCheck> => check(layout, signal),
  beforePruning: (layout: PhoneLayout, ids: readonly string[], password?: string): Promise<Unindexed[]> =>
    indexForPruning(layout, ids, { password, signal }),
  cancel: (): void => cancellation.abort(),
};
export type IndexWorker = typeof api;
serve(api);
