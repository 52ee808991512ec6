import type { JobOptions } from "../backup/job.js";
import { type PasswordSource, Unlocker } from "../backup/keys/unlocker.js";
import { type BackupProblem, backupProblem } from "../backup/problems.js";
import { type Checker, PayloadChecker } from "../backup/verify/check-payload.js";
import { type VerifyFolderOptions, verifyFolder } from "../backup/verify/verify.js";
import type { VerifyReport } from "../backup/verify/verify-report.js";
import { replacedMeanwhile } from "../backup/watch.js";
import { hasCode } from "../core/errors.js";
import { toIbackupError } from "../core/system-errors.js";
import { MESSAGE_FILES } from "../messages/open/wanted.js";
import { Checksums, listFault, recordedAt, rewrittenWarning, UNDECIDED } from "../store/checksums.js";
import { findBackupOnDisk } from "../store/disk/mounts.js";
import { type DamageNote, readNote } from "../store/health/notes.js";
import { rememberReport } from "../store/health/report.js";
import type { PhoneLayout } from "../store/layout.js";
import { type ResolvedBackup, resolveBackup } from "../store/resolve.js";
import { listSnapshots, type Snapshot } from "../store/snapshots.js";

const REPAIR_IN_STORE =
  "`ibackup verify --repair` takes good copies from other snapshots, and with --from DIR from a copy of the store. " +
  "Else `ibackup pull --full` has the phone send every file again, which an ordinary pull does not. " +
  "`ibackup files extract` saves what can still be read.";

const REPAIR_OF_COPY = "`ibackup pull --only messages --full` has the phone send every file again.";

export interface VerifyOptions extends JobOptions {
  /** Without it, an encrypted backup gets the checks that need none, and damaged files are named by their id. */
  password?: PasswordSource | undefined;
}

/** Checks a backup for damage. One in a store is held against its checksums, and the store remembers the result. */
export async function verifyBackup(
  path: string,
  { password, ...job }: VerifyOptions = {},
): Promise<VerifyReport> {
  try {
    const folder = findBackupOnDisk(path);
    const options = { ...job, unlocker: new Unlocker(password) };
    return await verifyResolved(resolveBackup(folder, { store: folder }), options);
  } catch (error) {
    throw toIbackupError(error);
  }
}

/** @internal `partial` is for a checker that passes over some files, whose result clears no remembered damage. */
export async function verifyResolved(
  { path, inStore }: ResolvedBackup,
  options: VerifyFolderOptions & { partial?: boolean },
): Promise<VerifyReport> {
  const recorded = inStore && recordedAt(inStore.layout, inStore.snapshot);
  if (!inStore || !recorded) return verifyFolder(path, options);
  const { layout, snapshot } = inStore;
  const badList = listFault(layout, recorded.record);
  const checksums = badList === undefined ? new Checksums(layout, recorded) : undefined;
  const verifying = verifyFolder(path, {
    ...options,
    checksums: checksums?.all(),
    only: layout.only && MESSAGE_FILES,
  });
  // Whatever came of it is of no worth if a pull or a prune has moved the snapshot since it was chosen.
  const report = await verifying.finally(() => {
    if (listSnapshots(layout).some(({ id, path }) => id === snapshot.id && path === snapshot.path)) return;
    throw replacedMeanwhile(path);
  });
  const ofStore = (message: string | undefined): BackupProblem[] =>
    message === undefined ? [] : [backupProblem("bad-store", message)];
  const rewritten = [...(checksums?.rewrittenPlists().keys() ?? [])].map((name) =>
    backupProblem("unchecked", rewrittenWarning(name)),
  );
  const problems = [
    ...ofStore(recorded.record.fault),
    ...ofStore(checksums?.isUndecided ? UNDECIDED : badList),
    ...report.problems,
  ];
  const checks = report.checks.map((check) =>
    check.name === "checksums" && badList ? { ...check, skipped: "damaged" as const } : check,
  );
  const whole = {
    ...report,
    ok: problems.length === 0,
    checks,
    problems,
    warnings: [...rewritten, ...report.warnings],
    repair:
      problems.length > 0 && snapshot.finished
        ? layout.only
          ? REPAIR_OF_COPY
          : REPAIR_IN_STORE
        : report.repair,
  };
  if (snapshot.finished) rememberReport(layout, recorded, checksums, whole, options.partial || options.quick);
  return layout.only ? withLeftOut(whole, readNote(layout, snapshot.id)) : whole;
}

/** Only the manifest shows what a messages-only copy lacks. While that is locked, what it last showed stands. */
function withLeftOut(report: VerifyReport, { faults }: DamageNote): VerifyReport {
  if (!report.checks.some(({ name, skipped }) => name === "manifest" && skipped === "needs-password"))
    return report;
  const known = faults.flatMap(({ evidence, message }) =>
    evidence === "password" ? backupProblem("left-out", message) : [],
  );
  if (known.length > 0)
    return { ...report, ok: false, problems: [...report.problems, ...known], repair: REPAIR_OF_COPY };
  const doubt = backupProblem("unchecked", "Only the password can show that every attachment was kept.");
  return { ...report, warnings: [...report.warnings, doubt] };
}

/** @internal Another phone, or a snapshot from before a change of password, has another one. */
export async function verifyWithAnyPassword(
  backup: ResolvedBackup,
  options: Parameters<typeof verifyResolved>[1],
): Promise<{ report: VerifyReport; wrongPassword: boolean }> {
  try {
    return { report: await verifyResolved(backup, options), wrongPassword: false };
  } catch (error) {
    if (!hasCode(error, "WRONG_PASSWORD")) throw error;
    const report = await verifyResolved(backup, { ...options, unlocker: new Unlocker(undefined) });
    return { report, wrongPassword: true };
  }
}

/** @internal Holds a backup that has just been given checksums against its manifest. Gives what is wrong. */
export async function checkAdopted(
  layout: PhoneLayout,
  snapshot: Snapshot,
  { password, signal }: { password?: string | undefined; signal?: AbortSignal | undefined },
): Promise<string[]> {
  const reader = new PayloadChecker({ remember: false });
  const checker: Checker = {
    check: async (file, expected, meter) =>
      expected.sha1 || expected.key ? reader.check(file, expected, meter) : undefined,
  };
  const options = { unlocker: new Unlocker(password), checker, signal, partial: true };
  try {
    const { report } = await verifyWithAnyPassword(
      { path: snapshot.path, inStore: { layout, snapshot } },
      options,
    );
    return [...report.problems, ...report.warnings.filter(({ id }) => id !== null)].map(
      ({ message }) => message,
    );
  } catch (error) {
    // The phone replaces a backup of an old format by itself.
    if (hasCode(error, "UNSUPPORTED")) return [];
    throw error;
  }
}
