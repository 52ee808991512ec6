import { hasCode, IbackupError } from "../../core/errors.js";
import type { StagedBackup } from "../../store/staged-backup.js";
import type { Prospect } from "../../store/staging/resume.js";
import type { FailureCause } from "../../store/worker.js";

function outlook(prospect: Prospect, hasBackup: boolean, only: string | undefined): string | undefined {
  const resume = `\`ibackup pull ${only ? `--only ${only} ` : ""}${hasBackup ? "--full " : ""}--resume-first\``;
  const otherwise = hasBackup ? "; one without --full builds on the last backup if the phone can" : "";
  if (prospect === "resumes") return "The next pull reuses what arrived, where that is safe.";
  if (prospect === "resumes-on-request")
    return `What arrived is kept: ${resume} goes on from it (untried on a real phone). Any other pull drops it${otherwise}.`;
  if (prospect === "starts-over")
    return `A phone cannot resume an encrypted full backup, so the next pull starts over${otherwise}.`;
  return undefined;
}

/** Keeps staging for the next pull if it is of use, and adds to the error what that pull will do. */
export async function leaveInterrupted(
  staged: StagedBackup,
  error: IbackupError,
  only: string | undefined,
): Promise<IbackupError> {
  let left: { prospect: Prospect; hasBackup: boolean } | undefined;
  try {
    left = await staged.call("leaveStaging", causeOf(error));
  } catch (other) {
    // Whatever the phone made of a disk that left or hung, the disk is the cause.
    if (hasCode(other, "STORE_UNAVAILABLE")) return other;
  }
  const { code, message, details, cause } = error;
  const advice = [
    error.hint,
    code === "CANCELLED" && left?.hasBackup && "The last finished backup is untouched.",
    // A phone that ends a run itself forgets it.
    left && details.backupErrorCode === undefined && outlook(left.prospect, left.hasBackup, only),
  ];
  const hint = advice.filter(Boolean).join(" ");
  return hint === (error.hint ?? "") ? error : new IbackupError(code, message, { hint, details, cause });
}

function causeOf(error: IbackupError): FailureCause {
  if (hasCode(error, "BACKUP_DAMAGED")) return "rejected";
  if (error.code === "DISK_FULL" && error.details.backupErrorCode) return "refused-for-room";
  if (hasCode(error, "DISK_FULL", "FILE_TOO_LARGE")) return "no-room";
  return error.code === "PROTOCOL_ERROR" || (error.code === "DEVICE_ERROR" && error.details.backupErrorCode)
    ? "phone"
    : "other";
}
