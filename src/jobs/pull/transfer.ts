import { sleep } from "../../core/abort.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import type { Session } from "../../lockdown/session.js";
import { buildXmlPlist } from "../../plist/build.js";
import type { StagedBackup } from "../../store/staged-backup.js";
import type { Choosing } from "../../store/staging/selective.js";
import { Reporter } from "../backup-service/reporter.js";
import { requestFromBackupService, type SilenceOptions } from "../backup-service/request.js";
import type { JobOptions } from "../events.js";
import { collectInfo } from "./info-plist.js";

const REJECTED_AS_CORRUPT = 205;
/** After its answer a phone still unmounts and deletes the snapshot of its files that it read from. */
const CLEAN_UP_MS = 5000;
const RESUMING = "Going on from an interrupted backup.";
const RESUMING_FIRST = "Going on from an interrupted full backup. This has not been tried on a real phone.";
const UNCHECKED =
  "The reused files were not held against the encrypted manifest, which takes the right backup password and room in the temporary folder.";

export interface TransferOptions extends JobOptions, SilenceOptions {
  /** Send everything again, ignoring the backup that is there. */
  full?: boolean | undefined;
  /** Go on from an interrupted full backup that is not encrypted. This is untried on a phone. */
  resumeFirst?: boolean | undefined;
  /** For an encrypted backup's lasting index, and to check a resumed one. The backup itself needs none. */
  password?: string | undefined;
  /** @internal The pause before a second try, for tests. */
  cleanUpMs?: number | undefined;
}

export interface Transfer {
  receivedFiles: number;
  receivedBytes: number;
}

interface Setup {
  rejectedBefore: boolean;
  /** For a messages-only copy. */
  choosing: Choosing | undefined;
  makeRoom(): Promise<boolean>;
}

/**
 * Has the phone back up into staging. When an interrupted pull cannot be finished, the published backup is
 * tried. When the phone rejects that for the second time, it would for ever, so a full backup follows.
 * A backup that does not fit is tried again if `makeRoom` gives true.
 */
export async function transfer(
  session: Session,
  staged: StagedBackup,
  { rejectedBefore, choosing, makeRoom }: Setup,
  options: TransferOptions,
): Promise<Transfer> {
  const { resumeFirst, password, cleanUpMs = CLEAN_UP_MS } = options;
  const notice = (message: string): void => options.onEvent?.({ event: "notice", message });
  const encrypted = Boolean(await session.optionalValue("com.apple.mobile.backup", "WillEncrypt"));
  const startAgain = async (reason: string): Promise<void> => {
    notice(`${reason}, so the phone will ask for its passcode once more.`);
    await sleep(cleanUpMs, session.signal);
  };
  for (let { full } = options; ; ) {
    const { resumed, found } = await staged.call("stage", {
      resume: true,
      resumeFirst,
      full,
      encrypted,
      password,
    });
    if (choosing) await staged.keepOnly(choosing);
    if (resumed) notice(found === "resumes" ? RESUMING : RESUMING_FIRST);
    else if (found !== "nothing-arrived")
      notice("The files of the interrupted backup are not used, and are deleted.");
    try {
      const received = await attempt(session, staged, { ...options, full: full && !resumed });
      const arrivals = resumed ? await staged.call("checkArrivals", password) : "complete";
      if (arrivals === "unchecked") notice(UNCHECKED);
      if (arrivals !== "incomplete") return received;
      await staged.call("leaveStaging", "rejected");
      await startAgain("The resumed backup does not match its manifest. Starting again without it");
    } catch (error) {
      if (hasCode(error, "DISK_FULL") && (await makeRoom())) {
        await startAgain("The backup did not fit, and old snapshots have now been pruned. Trying again");
      } else if (wasRejected(error) && resumed) {
        await staged.call("leaveStaging", "rejected");
        await startAgain("The phone rejected the interrupted backup. Starting again without it");
      } else if (wasRejected(error) && rejectedBefore && !full) {
        await staged.call("leaveStaging", "rejected");
        full = true;
        await startAgain("The phone has again rejected the last backup as corrupt. Taking a full one");
      } else throw error;
    }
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
