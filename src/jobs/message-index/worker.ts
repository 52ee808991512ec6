import { Unlocker } from "../../backup/keys/unlocker.js";
import { serve } from "../../core/worker.js";
import { check, type IndexCheck, repair } from "../../messages/index/check.js";
import { hasChecksum, hasIndex } from "../../messages/index/checksum.js";
import type { IndexCounts } from "../../messages/index/counts.js";
import { isIndexOf, readSummary } from "../../messages/index/index-file.js";
import { isSealed } from "../../messages/index/sealed.js";
import { writeIndex } from "../../messages/index/write-index.js";
import { messagesFingerprint } from "../../messages/open/apps.js";
import { newestMessages } from "../../messages/open/newest.js";
import type { PhoneLayout } from "../../store/layout.js";
import { indexForPruning, type Unindexed } from "./before-pruning.js";

export type IndexSkipReason =
  /** The backup has no messages, and there is no index. */
  | "no-messages"
  /** The index is already of these messages. */
  | "unchanged"
  /** The backup is encrypted, this pull has no password, and none before it has had one. */
  | "encrypted"
  /** The index needs the password, and this pull has none. */
  | "no-password";

export type IndexResult = (
  | ({ status: "updated"; sealed: boolean } & IndexCounts)
  | { status: "skipped"; reason: IndexSkipReason }
) & { warning?: string | undefined };

const cancellation = new AbortController();
const { signal } = cancellation;

export interface IndexSettings {
  password?: string | undefined;
  /** Whether the index keeps the attachments of messages that leave the phone. Default: true. */
  indexAttachments?: boolean | undefined;
}

async function update(layout: PhoneLayout, settings: IndexSettings): Promise<IndexResult> {
  const { messageIndex } = layout;
  let warning: string | undefined;
  const onWarning = (message: string): void => {
    warning = warning ? `${warning} ${message}` : message;
  };
  const skipped = (reason: IndexSkipReason): IndexResult => ({ status: "skipped", reason, warning });
  const newest = newestMessages(layout);
  if (isSealed(messageIndex) && !settings.password && !hasChecksum(messageIndex))
    return skipped("no-password");
  // Even if there is nothing to add, this finds out whether the index is damaged, and else gives it a checksum.
  if (hasIndex(messageIndex) && !hasChecksum(messageIndex))
    await writeIndex(layout, async () => {}, {
      unlocker: new Unlocker(settings.password),
      signal,
      onWarning,
    });
  const summary = readSummary(messageIndex);
  const { protection = "plain" } = summary ?? {};
  const encrypted = newest?.inStore.snapshot.encrypted;
  if (!newest || isIndexOf(summary, messagesFingerprint(newest.path))) return skipped("unchanged");
  if (!settings.password && (encrypted || protection === "sealed"))
    return skipped(protection === "plain" ? "encrypted" : "no-password");
  // Loaded only now, since most of the cost of having nothing to do would be loading it.
  const { updateIndex } = await import("./update.js");
  const {
    skippedSnapshots: _,
    skippedAttachments: __,
    whatsapp: ___,
    ...counts
  } = await updateIndex(layout, { ...settings, signal, onWarning });
  return { status: "updated", ...counts, warning };
}

const api = {
  update,
  repair,
  check: (layout: PhoneLayout): Promise<IndexCheck> => check(layout, signal),
  beforePruning: (
    layout: PhoneLayout,
    ids: readonly string[],
    settings: IndexSettings,
  ): Promise<Unindexed[]> => indexForPruning(layout, ids, { ...settings, signal }),
  cancel: (): void => cancellation.abort(),
};
export type IndexWorker = typeof api;
serve(api);
