import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import { stayAwake } from "../../core/stay-awake.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { Session } from "../../lockdown/session.js";
import { MESSAGE_FILES } from "../../messages/open/wanted.js";
import { recordFailure } from "../../store/last-attempt.js";
import { chosenStore, type PhoneLayout, phoneLayout } from "../../store/layout.js";
import { StagedBackup } from "../../store/staged-backup.js";
import type { Choosing } from "../../store/staging/selective.js";
import { describeDamage, openStore, type StoreOptions } from "../backup-service/open-store.js";
import { invalid } from "../config/values.js";
import { type DoorOptions, withSessionVia } from "../devices/door.js";
import { knownIndexDamage } from "../message-index/damage.js";
import { isNews } from "./advice.js";
import { Aftercare, type AftercareOptions } from "./aftercare.js";
import { withFlushProgress } from "./flush-progress.js";
import { leaveInterrupted } from "./interrupted.js";
import { type Transfer, type TransferOptions, transfer } from "./transfer.js";
import { updateIndex } from "./update-index.js";

/** A phone asks for room for all that it sends, and cannot be told that most of it is dropped. */
const ROOM_FOR_ANY_PHONE = 16 * 1024 ** 4;

export interface PullOptions extends DoorOptions, StoreOptions, TransferOptions, AftercareOptions {
  /** Keep only the conversations, their attachments and the contacts, in a copy that is not a backup. */
  only?: "messages" | undefined;
  /** Tell the phone that this many bytes are free, when its estimate of what it needs is too high. */
  freeBytes?: number | undefined;
  /** Start a new store even if the disk that held one at this path seems to be away. */
  newStore?: boolean | undefined;
  /** @internal How long the disk may take over one call, for tests. */
  diskTimeoutMs?: number | undefined;
  /** @internal The clock, for tests. */
  now?: (() => Date) | undefined;
}

export interface PullResult {
  udid: string;
  deviceName: string | null;
  /** Set if only this was kept. `path` and `snapshotId` are then of the copy, which is none of the snapshots. */
  only?: "messages";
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
  /** The snapshot that was pinned because this backup is so much smaller, or no longer encrypted. */
  pinnedSnapshotId: string | null;
  /** The damage that is known in the phone's snapshots, this one included, and in its message index. */
  damage: string[];
  durationMs: number;
}

/** Backs up a phone into a store: pairs if need be, receives what changed, publishes, prunes and indexes. */
export async function pull(options: PullOptions = {}): Promise<PullResult> {
  const startedAt = performance.now();
  const store = chosenStore(options.dir);
  const { only, freeBytes = only && ROOM_FOR_ANY_PHONE } = options;
  if (only !== undefined && only !== "messages") throw invalid("only", only, '"messages", or left out');
  // Started first, so that its thread boots while the phone is being reached.
  const staged = new StagedBackup(options.signal, freeBytes, options.diskTimeoutMs);
  const letSleep = stayAwake();
  let layout: PhoneLayout | undefined;
  let result: Omit<PullResult, "durationMs">;
  try {
    const received = await withSessionVia(options, (session) => {
      layout = phoneLayout(store, session.udid, only);
      return receive(session, staged, layout, options);
    });
    result = await publish(staged, received, options);
  } catch (thrown) {
    const error = await leaveInterrupted(staged, toIbackupError(thrown), only);
    if (layout) recordFailure(layout, error, options.now?.() ?? new Date());
    throw error;
  } finally {
    letSleep();
    await staged.close();
  }
  layout = phoneLayout(store, result.udid);
  if (options.index !== false) await updateIndex(layout, result.encrypted, options);
  const ofIndex = knownIndexDamage(layout);
  // An update has warned of it already.
  if (ofIndex && options.index === false) options.onEvent?.({ event: "warning", message: ofIndex });
  const damage = result.damage.concat(ofIndex ?? []);
  return { ...result, damage, durationMs: Math.round(performance.now() - startedAt) };
}

const choosingOf = ({ only, password }: PullOptions): Choosing | undefined =>
  only && { wanted: MESSAGE_FILES, password };

interface Received extends Transfer {
  aftercare: Aftercare;
  /** What the owner has been told of before the transfer. */
  damage: string[];
}

async function receive(
  session: Session,
  staged: StagedBackup,
  layout: PhoneLayout,
  options: PullOptions,
): Promise<Received> {
  const { onEvent } = options;
  const notice = (message: string): void => onEvent?.({ event: "notice", message });
  const { hardLinks, rejectedBefore, needsFullBackup, damage } = await openStore(staged, layout, options);
  if (!layout.only && (await isNews(layout, "no-hard-links", !hardLinks)))
    notice("This disk has no hard links, so no history is kept: each backup replaces the one before it.");
  if (needsFullBackup) notice("The last backup is too damaged to build on, so this is a full one.");
  for (const message of session.backupWarnings) onEvent?.({ event: "warning", message });
  const aftercare = new Aftercare(staged, layout, options);
  const setup = { rejectedBefore, choosing: choosingOf(options), makeRoom: () => aftercare.prune() };
  try {
    const full = options.full || needsFullBackup;
    return { ...(await transfer(session, staged, setup, { ...options, full })), aftercare, damage };
  } catch (error) {
    if (!hasCode(error, "DISK_FULL") || layout.only) throw error;
    const hint = `${error.hint} ${await aftercare.adviceOnRoom().catch(() => "")}`.trim();
    throw new IbackupError(error.code, error.message, { hint, details: error.details, cause: error.cause });
  }
}

async function publish(
  staged: StagedBackup,
  { receivedFiles, receivedBytes, aftercare, damage: toldBefore }: Received,
  options: PullOptions,
): Promise<Omit<PullResult, "durationMs">> {
  throwIfCancelled(options.signal);
  options.onEvent?.({ event: "state", state: "publishing" });
  const published = await withFlushProgress(
    staged,
    options,
    staged.publish("pull", options.now?.() ?? new Date(), choosingOf(options)),
  );
  const { snapshot, full, reusedFiles, reusedBytes, pins } = published;
  // Nobody knows yet what a phone changes in a day after a full backup.
  await aftercare.afterPublishing(published, full && !options.full ? 0 : receivedBytes + reusedBytes);
  const damage = await staged.call("knownDamage").catch((error: unknown) => {
    if (hasCode(error, "STORE_UNAVAILABLE")) throw error;
    return toldBefore;
  });
  if (damage.length > 0 && toldBefore.length === 0)
    options.onEvent?.({ event: "warning", message: describeDamage(damage) });
  const { udid, deviceName, path, id: snapshotId, encrypted, files, size } = snapshot;
  return {
    udid,
    deviceName,
    ...(options.only && { only: options.only }),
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
    pruned: aftercare.pruned,
    pinnedSnapshotId: options.only ? null : (pins.shrinkage?.id ?? pins.lastEncrypted ?? null),
    damage,
  };
}
