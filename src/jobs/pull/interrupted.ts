import { hasCode, IbackupError } from "../../core/errors.js";
import type { StagedBackup } from "../../store/staged-backup.js";
import type { Prospect } from "../../store/staging/resume.js";
import type { FailureCause } from "../../store/worker.js";

const OUTLOOK: Readonly<Record<Prospect, string | undefined>> = {
  resumes: "The next pull reuses what arrived.",
  "resumes-on-request":
    "What arrived is kept: `ibackup pull --resume-first` goes on from it (untried on a real phone), and any other pull starts over.",
  "starts-over": "A phone cannot resume an encrypted full backup, so the next pull starts over.",
  "nothing-arrived": undefined,
};

/** Keeps staging for the next pull if it is of use, and adds to the error what that pull will do. */
export async function leaveInterrupted(staged: StagedBackup, error: IbackupError): Promise<IbackupError> {
  const left = await staged.leaveStaging(causeOf(error)).catch(() => undefined);
  const { code, message, details, cause } = error;
  const advice = [
    error.hint,
    code === "CANCELLED" && left?.hasBackup && "The last finished backup is untouched.",
    // A phone that ends a run itself forgets it.
    left && details.backupErrorCode === undefined && OUTLOOK[left.prospect],
  ];
  const hint = advice.filter(Boolean).join(" ");
  return hint === (error.hint ?? "") ? error : new IbackupError(code, message, { hint, details, cause });
}

function causeOf(error: IbackupError): FailureCause {
  if (hasCode(error, "BACKUP_DAMAGED")) return "rejected";
  if (hasCode(error, "DISK_FULL", "FILE_TOO_LARGE")) return "no-room";
  return error.code === "PROTOCOL_ERROR" || (error.code === "DEVICE_ERROR" && error.details.backupErrorCode)
    ? "phone"
    : "other";
}
