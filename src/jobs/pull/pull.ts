import { hasCode, messageOf, throwIfCancelled } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { Session } from "../../lockdown/session.js";
import { recordFailure } from "../../store/last-attempt.js";
import { chosenStore, type PhoneLayout, phoneLayout } from "../../store/layout.js";
import { DEFAULT_RETENTION, type RetentionPolicy } from "../../store/retention.js";
import { StagedBackup } from "../../store/staged-backup.js";
import { openStore, type StoreOptions, shrinkageWarning } from "../backup-service/open-store.js";
import { type ConnectOptions, withSession } from "../devices/connect.js";
import { leaveInterrupted } from "./interrupted.js";
import { type Transfer, type TransferOptions, transfer } from "./transfer.js";
import { updateIndex } from "./update-index.js";

const UNENCRYPTED_NOTICE =
  "An unencrypted backup leaves out saved passwords, Wi-Fi settings, Health data, calls and Safari history. `ibackup encryption on` adds them.";

export interface PullOptions extends ConnectOptions, StoreOptions, TransferOptions {
  /** Which snapshots to keep afterwards; false keeps all. Default: last 10, 7 daily, 4 weekly, 12 monthly. */
  retention?: RetentionPolicy | false | undefined;
  /** Whether to update the message index. Default: true. */
  index?: boolean | undefined;
  /** Tell the phone that this many bytes are free, when its estimate of what it needs is too high. */
  freeBytes?: number | undefined;
  /** Start a new store even if the disk that held one at this path seems to be away. */
  newStore?: boolean | undefined;
  /** @internal The clock, for tests. */
  now?: (() => Date) | undefined;
}

export interface PullResult {
  udid: string;
  deviceName: string | null;
  /** The backup folder. */
  path: string;
  snapshotId: string;
  /** Whether the phone sent everything, and not only what changed. */
  full: boolean;
  encrypted: boolean;
  /** The whole backup. */
  files: number;
  size: number;
  receivedFiles: number;
  receivedBytes: number;
  /** What an interrupted pull had received, and the phone did not send again. */
  reusedFiles: number;
  reusedBytes: number;
  /** The ids of the snapshots that were removed afterwards. */
  pruned: string[];
  /** The snapshot that was pinned because this backup is so much smaller. */
  pinnedSnapshotId: string | null;
  durationMs: number;
}

/** Backs up a phone into a store: pairs if need be, receives what changed, publishes, prunes and indexes. */
export async function pull(options: PullOptions = {}): Promise<PullResult> {
  const startedAt = Date.now();
  const store = chosenStore(options.dir);
  // Started first, so that its thread boots while the phone is being reached.
  const staged = new StagedBackup(options.signal, options.freeBytes);
  let layout: PhoneLayout | undefined;
  let result: Omit<PullResult, "durationMs">;
  try {
    const received = await withSession(options, (session) => {
      layout = phoneLayout(store, session.udid);
      return receive(session, staged, layout, options);
    });
    result = await publish(staged, received, options);
  } catch (thrown) {
    const error = toIbackupError(thrown);
    const explained = await leaveInterrupted(staged, error);
    if (layout && !hasCode(error, "STORE_LOCKED", "FORMAT_TOO_NEW")) {
      await recordFailure(layout, error, options.now?.() ?? new Date());
    }
    throw explained;
  } finally {
    await staged.close();
  }
  if (options.index !== false) await updateIndex(phoneLayout(store, result.udid), result.encrypted, options);
  return { ...result, durationMs: Date.now() - startedAt };
}

async function receive(
  session: Session,
  staged: StagedBackup,
  layout: PhoneLayout,
  options: PullOptions,
): Promise<Transfer> {
  const { onEvent } = options;
  const { hardLinks, rejectedBefore } = await openStore(staged, layout, options);
  if (!hardLinks) {
    const message =
      "This disk has no hard links, so no history is kept: each backup replaces the one before it.";
    onEvent?.({ event: "notice", message });
  }
  if (!session.record.escrowBag) {
    const message = "The pairing has no escrow bag, so keep the phone unlocked. Pairing again mends that.";
    onEvent?.({ event: "warning", message });
  }
  return transfer(session, staged, rejectedBefore, options);
}

async function publish(
  staged: StagedBackup,
  { receivedFiles, receivedBytes }: Transfer,
  options: PullOptions,
): Promise<Omit<PullResult, "durationMs">> {
  throwIfCancelled(options.signal);
  options.onEvent?.({ event: "state", state: "publishing" });
  const published = await staged.publish("pull", options.now?.() ?? new Date());
  const { snapshot, full, reusedFiles, reusedBytes, pinnedPrevious } = published;
  if (pinnedPrevious) options.onEvent?.(shrinkageWarning(pinnedPrevious));
  if (!snapshot.encrypted) options.onEvent?.({ event: "notice", message: UNENCRYPTED_NOTICE });
  const { udid, deviceName, path, id: snapshotId, encrypted, files, size } = snapshot;
  return {
    udid,
    deviceName,
    path,
    snapshotId,
    full,
    encrypted,
    files,
    size,
    receivedFiles,
    receivedBytes,
    reusedFiles,
    reusedBytes,
    pruned: await prune(staged, options),
    pinnedSnapshotId: pinnedPrevious?.id ?? null,
  };
}

/** The backup is published by now, so a failure here is only a warning. */
async function prune(staged: StagedBackup, { retention, signal, onEvent }: PullOptions): Promise<string[]> {
  if (retention === false || signal?.aborted) return [];
  try {
    const verdicts = await staged.prune(retention ?? DEFAULT_RETENTION);
    return verdicts.filter(({ keep }) => !keep).map(({ id }) => id);
  } catch (error) {
    onEvent?.({ event: "warning", message: `Old snapshots could not be pruned: ${messageOf(error)}` });
    return [];
  }
}
