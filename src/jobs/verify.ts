import { findBackupFolder } from "../backup/folder.js";
import type { JobOptions } from "../backup/job.js";
import { type PasswordSource, Unlocker } from "../backup/keys/unlocker.js";
import { PayloadChecker } from "../backup/verify/check-payload.js";
import { verifyFolder } from "../backup/verify/verify.js";
import type { VerifyReport } from "../backup/verify/verify-report.js";
import { hasCode } from "../core/errors.js";
import { toIbackupError } from "../core/system-errors.js";
import { recordedChecksums } from "../store/checksums.js";
import type { PhoneLayout } from "../store/layout.js";
import { type ResolvedBackup, resolveBackup } from "../store/resolve.js";
import { listSnapshots, type Snapshot } from "../store/snapshots.js";

export interface VerifyOptions extends JobOptions {
  /** Without it, an encrypted backup gets the checks that need none, and damaged files are named by their id. */
  password?: PasswordSource | undefined;
}

/** Checks a backup for damage, against the store's checksums too if it lies in a store. */
export async function verifyBackup(
  path: string,
  { password, ...job }: VerifyOptions = {},
): Promise<VerifyReport> {
  try {
    const folder = findBackupFolder(path);
    return await verifyResolved(resolveBackup(folder, { store: folder }), new Unlocker(password), job);
  } catch (error) {
    throw toIbackupError(error);
  }
}

/** @internal */
export function verifyResolved(
  { path, inStore }: ResolvedBackup,
  unlocker: Unlocker,
  job: JobOptions,
  checker?: PayloadChecker,
): Promise<VerifyReport> {
  const checksums = inStore && recordedChecksums(inStore.layout, inStore.snapshot);
  return verifyFolder(path, { ...job, unlocker, checksums, checker });
}

/** @internal Checks every snapshot of some phones, reading the files that they share once. */
export async function* verifySnapshots(
  phones: readonly PhoneLayout[],
  unlocker: Unlocker,
  job: JobOptions,
): AsyncGenerator<{ snapshot: Snapshot; report: VerifyReport; wrongPassword: boolean }> {
  for (const layout of phones) {
    const checker = new PayloadChecker({ remember: true });
    for (const snapshot of listSnapshots(layout)) {
      const backup = { path: snapshot.path, inStore: { layout, snapshot } };
      let wrongPassword = false;
      // Another phone, or a snapshot from before a change of password, has another one.
      const report = await verifyResolved(backup, unlocker, job, checker).catch((error: unknown) => {
        if (!hasCode(error, "WRONG_PASSWORD")) throw error;
        wrongPassword = true;
        return verifyResolved(backup, new Unlocker(undefined), job, checker);
      });
      yield { snapshot, report, wrongPassword };
    }
  }
}
