import { hasCode, IbackupError, throwIfCancelled } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { Session } from "../../lockdown/session.js";
import type { JobState } from "../events.js";

const PHASES: Partial<Record<JobState, string>> = {
  "waiting-for-passcode": "while waiting for the passcode",
  preparing: "while the phone was preparing",
  receiving: "while receiving files",
  sending: "while sending files",
  finishing: "while the phone was finishing",
};
const SERVICE_HINT =
  "Try again. If it repeats, restart the phone; `ibackup syslog --process BackupAgent2` shows its reason.";

/** Says when a link was lost or fell silent, and whose fault that is. Other errors pass unchanged. */
export async function explainLostLink(
  session: Session,
  thrown: unknown,
  state: JobState | undefined,
): Promise<unknown> {
  if (!hasCode(thrown, "CONNECTION_LOST", "TIMEOUT")) return thrown;
  // A phone that cancels or sleeps also drops its connections, and that is then the cause.
  const cause = await session.throwIfEnding().catch(toIbackupError);
  if (cause && !hasCode(cause, "CONNECTION_LOST")) return cause;
  const { code, message, hint, details } = cause ?? thrown;
  const blamed = !cause && code === "CONNECTION_LOST" && (await session.isStillAttached());
  throwIfCancelled(session.phone.signal);
  const phase = (state && PHASES[state]) ?? "before the phone had begun";
  const blame = blamed ? " The phone is still attached, so it was its backup service that stopped." : "";
  session.phone.route.trace?.add(`link lost ${phase}${blamed ? ", phone still attached" : ""}`);
  return new IbackupError(code, `${message.replace(/\.$/, "")} ${phase}.${blame}`, {
    hint: blamed ? SERVICE_HINT : hint,
    details: { ...details, phase: state ?? "starting" },
    cause: thrown,
  });
}
