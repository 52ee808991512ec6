import { IbackupError } from "../../core/errors.js";
import type { Session } from "../../lockdown/session.js";
import { buildXmlPlist } from "../../plist/build.js";
import type { StagedBackup } from "../../store/staged-backup.js";
import type { StagingStart } from "../../store/worker.js";
import { Reporter } from "../backup-service/reporter.js";
import { requestFromBackupService, type SilenceOptions } from "../backup-service/request.js";
import type { JobOptions } from "../events.js";
import { collectInfo } from "./info-plist.js";

const REJECTED_AS_CORRUPT = 205;

export interface TransferOptions extends JobOptions, SilenceOptions {
  /** Send everything again, ignoring the backup that is there. */
  full?: boolean | undefined;
  /** Go on from an interrupted full backup that is not encrypted. This is untried on a phone. */
  resumeFirst?: boolean | undefined;
}

export interface Transfer {
  receivedFiles: number;
  receivedBytes: number;
}

/**
 * Has the phone back up into staging. When it rejects an interrupted pull, the published backup is
 * tried. When it rejects that for the second time, it would for ever, so a full backup follows.
 */
export async function transfer(
  session: Session,
  staged: StagedBackup,
  rejectedBefore: boolean,
  options: TransferOptions,
): Promise<Transfer> {
  const notice = (message: string): void => options.onEvent?.({ event: "notice", message });
  for (let start: StagingStart = options.full ? "full" : "resume"; ; ) {
    const resumed = await staged.stage(start);
    if (resumed) notice("Going on from an interrupted backup.");
    try {
      return await attempt(session, staged, { ...options, full: start === "full" });
    } catch (error) {
      if (!wasRejected(error) || start === "full" || !(resumed || rejectedBefore)) throw error;
    }
    start = resumed ? "fresh" : "full";
    notice(
      resumed
        ? "The phone rejected the interrupted backup. Starting again from the last finished one."
        : "The phone has again rejected the last backup as corrupt. Taking a full one.",
    );
  }
}

function wasRejected(error: unknown): boolean {
  return error instanceof IbackupError && error.details.backupErrorCode === REJECTED_AS_CORRUPT;
}

async function attempt(session: Session, staged: StagedBackup, options: TransferOptions): Promise<Transfer> {
  const reporter = new Reporter("in", options.onEvent);
  const infoPath = `${session.udid}/Info.plist`;
  await requestFromBackupService(session, {
    message: {
      MessageName: "Backup",
      SourceIdentifier: session.udid,
      Options: options.full ? { ForceFullBackup: true } : undefined,
    },
    files: staged,
    reporter,
    timeoutMs: options.timeoutMs,
    async around(send, afc) {
      const info = buildXmlPlist(await collectInfo(session, afc, (message) => reporter.onWarning(message)));
      await staged.writeFile(infoPath, info);
      await send();
      // A phone that replaces a backup of an old format moves the whole folder away first.
      if (!(await staged.isStaged(infoPath))) await staged.writeFile(infoPath, info);
    },
  });
  return { receivedFiles: reporter.files, receivedBytes: reporter.bytes };
}
