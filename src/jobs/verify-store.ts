// Checking and repairing all that a store has of a phone.
import type { JobOptions } from "../backup/job.js";
import type { Unlocker } from "../backup/keys/unlocker.js";
import { backupProblem } from "../backup/problems.js";
import { PayloadChecker } from "../backup/verify/check-payload.js";
import type { VerifyReport } from "../backup/verify/verify-report.js";
import { hasCode, IbackupError, throwIfCancelled } from "../core/errors.js";
import { isPresent } from "../core/files.js";
import { toIbackupError } from "../core/system-errors.js";
import { recordedAt } from "../store/checksums.js";
import type { Copies } from "../store/health/copies.js";
import { remember } from "../store/health/inspect.js";
import type { Repaired } from "../store/health/repair.js";
import { backupLayout, copyLayout, type PhoneLayout } from "../store/layout.js";
import { offerLock } from "../store/lock.js";
import { listSnapshots, type Snapshot } from "../store/snapshots.js";
import { type StagedBackup, withStore } from "../store/staged-backup.js";
import { checkIndex, repairIndex } from "./message-index/client.js";
import { knownIndexDamage } from "./message-index/damage.js";
import { verifyWithAnyPassword } from "./verify.js";

/** A snapshot moves at most twice: out of `DIR/<udid>`, and into the trash. */
const MAX_TRIES = 3;

export interface SnapshotReport {
  snapshot: Snapshot;
  report: VerifyReport;
  wrongPassword: boolean;
}

/** Checks each snapshot, reading the files that they share once. It follows a pull or prune that runs beside it. */
export async function* verifySnapshots(
  layout: PhoneLayout,
  options: JobOptions & { unlocker: Unlocker },
): AsyncGenerator<SnapshotReport> {
  const checker = new PayloadChecker({ remember: true });
  const done = new Set<string>();
  for (let tries = 1; ; ) {
    const snapshot = listSnapshots(layout).find(({ id }) => !done.has(id));
    if (!snapshot) return;
    const backup = { path: snapshot.path, inStore: { layout, snapshot } };
    let result: Omit<SnapshotReport, "snapshot">;
    try {
      result = await verifyWithAnyPassword(backup, { ...options, checker });
    } catch (thrown) {
      throwIfCancelled(options.signal);
      const error = toIbackupError(thrown);
      if (hasCode(error, "STORE_LOCKED") && tries++ < MAX_TRIES) continue;
      if (!hasCode(error, "ACCESS_DENIED", "IO_ERROR", "NOT_FOUND", "BACKUP_DAMAGED")) throw error;
      result = { report: unreadable(layout, snapshot, error), wrongPassword: false };
    }
    done.add(snapshot.id);
    tries = 1;
    yield { snapshot, ...result };
  }
}

/** One snapshot that cannot be read does not keep the others from being checked. */
function unreadable(layout: PhoneLayout, snapshot: Snapshot, error: IbackupError): VerifyReport {
  const message = `It cannot be read. ${error.message}`;
  const recorded = recordedAt(layout, snapshot);
  if (recorded) remember(layout, recorded, [{ path: null, message, evidence: "manifest" }]);
  return reportOf(snapshot.path, [message], error.hint ?? null);
}

/** A report on something that is no backup that could be read. */
export function reportOf(
  path: string,
  damage: readonly string[],
  repair: string | null = null,
): VerifyReport {
  const problems = damage.map((message) => backupProblem("bad-store", message));
  return {
    path,
    ok: damage.length === 0,
    checks: [],
    unprovenFiles: null,
    bytesRead: 0,
    problems,
    warnings: [],
    repair,
  };
}

/** Replaces what is known to be damaged by any copy that has the recorded checksum. */
export function repairStore(
  layout: PhoneLayout,
  copies: Copies | undefined,
  signal?: AbortSignal,
): Promise<Repaired> {
  return withStore(layout, signal, async (store) => {
    const repaired = await store.call("repair", copies);
    const mendedIndex =
      !layout.only &&
      knownIndexDamage(layout) !== undefined &&
      (await repairIndex(layout, copies?.states ?? []));
    return { ...repaired, files: repaired.files + Number(mendedIndex) };
  });
}

export interface Patrol extends Repaired {
  bytesRead: number;
  /** What is known to be damaged afterwards. */
  damage: string[];
  /** The newest of the layout's kind, if it is damaged, which only a full backup can mend. */
  damagedNewest: Snapshot | undefined;
  /** Why the message index is due and still not checked. */
  unchecked: string | undefined;
  freeBytes: number;
}

interface PatrolOptions {
  signal?: AbortSignal | undefined;
  /** Fail with STORE_LOCKED once another writer wants the lock. */
  givesWay?: boolean;
}

/** Reads the share of the store that is due for all of it to be read within `periodMs`, and repairs what it can. */
export async function patrol(
  layout: PhoneLayout,
  periodMs: number,
  nowMs: number,
  options: PatrolOptions = {},
): Promise<Patrol> {
  const backups = await patrolOne(backupLayout(layout), periodMs, nowMs, options);
  const copy = isPresent(copyLayout(layout).state)
    ? await patrolOne(copyLayout(layout), periodMs, nowMs, options)
    : undefined;
  return {
    files: backups.files + (copy?.files ?? 0),
    failures: [...backups.failures, ...(copy?.failures ?? [])],
    bytesRead: backups.bytesRead + (copy?.bytesRead ?? 0),
    damage: [...backups.damage, ...(copy?.damage ?? [])],
    unchecked: backups.unchecked,
    damagedNewest: (layout.only ? copy : backups)?.damagedNewest,
    freeBytes: backups.freeBytes,
  };
}

function patrolOne(
  layout: PhoneLayout,
  periodMs: number,
  nowMs: number,
  { signal: given, givesWay }: PatrolOptions,
): Promise<Patrol> {
  const asked = new AbortController();
  const signal = given ? AbortSignal.any([given, asked.signal]) : asked.signal;
  const giveWay = (): void =>
    asked.abort(new IbackupError("STORE_LOCKED", "Another ibackup wants the store."));
  const check = async (store: StagedBackup): Promise<Patrol> => {
    const { bytesRead, indexDue } = await store.call("scrub", periodMs, nowMs);
    const index = indexDue && !layout.only ? await checkIndex(layout, { signal }) : undefined;
    const found = index?.status === "damaged" ? index.message : undefined;
    const indexDamage = layout.only ? undefined : (knownIndexDamage(layout) ?? found);
    if (index?.status === "sound" || index?.status === "none") await store.call("noteIndexChecked");
    const isDamaged = (await store.call("knownDamage")).length > 0;
    const repaired = isDamaged ? await store.call("repair") : { files: 0, failures: [] };
    const [newest] = await store.call("listSnapshots");
    return {
      ...repaired,
      bytesRead,
      damage: [...(await store.call("knownDamage")), indexDamage ?? []].flat(),
      unchecked: index?.status === "unchecked" ? index.message : undefined,
      damagedNewest: newest?.damage ? newest : undefined,
      freeBytes: await store.call("freeBytes"),
    };
  };
  return withStore(layout, signal, (store) => {
    const withdraw = givesWay ? offerLock(layout, giveWay) : undefined;
    return check(store).finally(withdraw);
  });
}
