import { readFile } from "node:fs/promises";
import { hasCode, IbackupError, messageOf } from "../../core/errors.js";
import { firstLine } from "../../core/text.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { EffectiveSettings } from "../config/settings.js";
import type { JobEvent } from "../events.js";
import type { PullOptions } from "../pull/pull.js";
import type { Outcome, Watched } from "./activities.js";
import { finishedMessage } from "./finished-message.js";
import { runJob } from "./run-job.js";
import type { Jobs } from "./store-jobs.js";

type Pulled = Awaited<ReturnType<Jobs["pull"]>> & { message: string; outcome: Outcome };

/** Pulls a phone by its settings, in a process of its own. */
export async function pullPhone(
  layout: PhoneLayout,
  settings: EffectiveSettings,
  options: Omit<PullOptions, keyof Watched>,
  job: Watched,
  fixedDate?: Date,
): Promise<Pulled> {
  const { retention: policy, index, indexAttachments, freeBytes, resumeFirst, passwordFile } = settings;
  const warnings: string[] = [];
  const onEvent = (event: JobEvent): void => {
    if (event.event === "warning") warnings.push(event.message);
    job.onEvent(event);
  };
  // The backup needs no password, so a file that cannot be read costs only the index.
  const password = await indexPassword(passwordFile).catch((error: unknown): undefined => {
    onEvent({ event: "warning", message: `The password file cannot be read: ${messageOf(error)}` });
  });
  const result = await runJob(
    "pull",
    [layout, { policy, index, indexAttachments, freeBytes, resumeFirst, password, ...options }, fixedDate],
    { store: layout.store, diskTimeoutMs: options.diskTimeoutMs, signal: job.signal, onEvent },
  ).catch(async (error: unknown) => {
    // A pull records its own failure, unless its process was killed.
    if (hasCode(error, "INTERNAL")) await noteFailure(layout, error, fixedDate ?? new Date(), job.signal);
    return explainAbsence(error);
  });
  const message = finishedMessage(result.deviceName ?? layout.udid, result, warnings);
  return {
    ...result,
    message,
    outcome: { ok: warnings.length + result.damage.length === 0, lines: [message] },
  };
}

/** For `status` to show. The disk may be what failed, so this may too. */
export async function noteFailure(
  layout: PhoneLayout,
  { code, message, hint }: IbackupError,
  date: Date,
  signal: AbortSignal,
): Promise<void> {
  const failure = { code, message, hint, date };
  await runJob("recordFailure", [layout, failure], { store: layout.store, signal }).catch(() => {});
}

/** The usual words name the other phones that are attached, which are no business of this one's owner. */
export function explainAbsence(error: unknown): never {
  if (!hasCode(error, "NO_DEVICE")) throw error;
  throw new IbackupError("NO_DEVICE", "The phone is not connected.", {
    hint: "Plug it in with a cable that carries data, or bring it onto the Wi-Fi, and unlock it.",
  });
}

async function indexPassword(file: string | undefined): Promise<string | undefined> {
  return file === undefined ? process.env.BACKUP_PASSWORD || undefined : firstLine(await readFile(file));
}
