import { IbackupError, throwIfCancelled } from "../../core/errors.js";
import type { Session } from "../../lockdown/session.js";
import { DeviceLink } from "../../mobilebackup2/device-link.js";
import { Exchange } from "../../mobilebackup2/exchange.js";
import type { FileAccess } from "../../mobilebackup2/file-access.js";
import { asString, type PlistDict } from "../../plist/values.js";
import { Afc } from "../../services/afc.js";
import { NOTIFICATION, Notifications } from "../../services/notifications.js";
import { withSyncLock } from "../../services/sync-lock.js";
import { explainLostLink } from "./lost-link.js";
import type { Reporter } from "./reporter.js";
import { compareVersions } from "./versions.js";

/** A phone sends nothing while it waits for its passcode (up to 30 minutes) or scans its files. */
const DEFAULT_SILENCE_MS = 30 * 60_000;
/** Without a notification, this much silence after the request is taken for the passcode prompt. */
const PROMPT_GUESS_MS = 3000;
const PASSCODE_SINCE: Readonly<Record<string, string>> = { Backup: "16.1", ChangePassword: "13" };

export interface SilenceOptions {
  /** How long the phone may send nothing before the link counts as dead. Default: 30 minutes. */
  timeoutMs?: number | undefined;
}

export interface BackupRequest extends SilenceOptions {
  message: PlistDict & { MessageName: string };
  files: FileAccess;
  /** A backup folder that the phone may read besides its own. */
  source?: string;
  reporter: Reporter;
  /** Runs under the sync lock, and calls `send` to make the request. `afc` is missing if the phone refused it. */
  around?(send: () => Promise<void>, afc: Afc | undefined): Promise<void>;
}

/** Makes one request of mobilebackup2, with the lock and the notifications that belong around it. */
export async function requestFromBackupService(session: Session, request: BackupRequest): Promise<void> {
  const { message, files, source, reporter, around = (send) => send() } = request;
  const notifications = await unlessRefused(session, Notifications.start(session));
  let afc: Afc | undefined;
  let link: DeviceLink | undefined;
  let guess: NodeJS.Timeout | undefined;
  try {
    const cancelled = new IbackupError("CANCELLED", "Cancelled on the phone.");
    notifications?.observe(NOTIFICATION.cancelRequested, () => session.abort(cancelled));
    notifications?.observe(NOTIFICATION.passcodePresented, () => reporter.enter("waiting-for-passcode"));
    notifications?.observe(NOTIFICATION.passcodeDismissed, () => {
      clearTimeout(guess);
      reporter.leavePasscode();
    });
    afc = await unlessRefused(session, Afc.start(session, { forCleanUp: true }));
    link = await DeviceLink.open(session);
    link.channel.reader.idleTimeoutMs = request.timeoutMs ?? DEFAULT_SILENCE_MS;
    const exchange = new Exchange(link, files, [session.udid, source ?? session.udid], reporter);
    const send = async (): Promise<void> => {
      const promptUnlessHeard = (): unknown =>
        reporter.heardFromPhone || reporter.enter("waiting-for-passcode");
      if (mayAskForPasscode(session, message.MessageName))
        guess = setTimeout(promptUnlessHeard, PROMPT_GUESS_MS);
      else reporter.enter("preparing");
      await exchange.run({ ...message, TargetIdentifier: session.udid });
    };
    const work = (): Promise<void> => around(send, afc);
    await (afc ? withSyncLock(afc, notifications, session.signal, work) : work());
  } catch (error) {
    clearTimeout(guess);
    throw await explainLostLink(session, error, reporter.state);
  } finally {
    clearTimeout(guess);
    link?.close();
    afc?.close();
    notifications?.close();
  }
}

/** For a service that a job can do without. A phone that refuses everything says so at mobilebackup2. */
export async function unlessRefused<T>(session: Session, started: Promise<T>): Promise<T | undefined> {
  try {
    return await started;
  } catch (error) {
    throwIfCancelled(session.signal);
    if (error instanceof IbackupError && error.code !== "PROTOCOL_ERROR") return undefined;
    throw error;
  }
}

function mayAskForPasscode(session: Session, request: string): boolean {
  const since = PASSCODE_SINCE[request];
  return since !== undefined && compareVersions(asString(session.values.ProductVersion) ?? "", since) >= 0;
}
