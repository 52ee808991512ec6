import { hasCode, type IbackupError, throwIfCancelled } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { check, repair } from "../../messages/index/check.js";
import { notedFiles } from "../../messages/index/check-files.js";
import { hasIndex, inFull } from "../../messages/index/checksum.js";
import { readForgotten, unforgotten } from "../../messages/index/forgotten.js";
import { readSummary } from "../../messages/index/index-file.js";
import type { AppChoice } from "../../messages/model/accounts.js";
import { hasMessages, messagesFingerprint } from "../../messages/open/apps.js";
import { newestMessages } from "../../messages/open/newest.js";
import type { PhoneLayout } from "../../store/layout.js";
import { listSnapshots, type Snapshot } from "../../store/snapshots.js";
import { isForGood } from "./damage.js";

const PARTLY_LOST =
  "Parts of its database of messages or of its attachments are damaged, so any that only those had are lost.";

/** A snapshot whose messages are not all in the index. */
export interface Unindexed {
  id: string;
  /** Whole sentences: why, and what to do. */
  reason: string;
  /** False if its messages are unreadable for good: it may be pruned, but the owner is to hear the reason. */
  hold: boolean;
}

/** Takes in the messages of snapshots that are about to be pruned, and gives those for which that failed. */
export async function indexForPruning(
  layout: PhoneLayout,
  ids: readonly string[],
  options: { password?: string | undefined; signal: AbortSignal; indexAttachments?: boolean | undefined },
): Promise<Unindexed[]> {
  const snapshots = listSnapshots(layout);
  const isDoomed = ({ id }: Snapshot): boolean => ids.includes(id);
  // Where others have messages, one that has none may have lost them, which reading it finds out.
  if (!snapshots.some((snapshot) => mayHaveMessages(snapshot, "all"))) return [];
  // Newer ones are read as well, or a message would count as gone since a backup that still has it.
  let wanted = snapshots.slice(0, snapshots.findLastIndex(isDoomed) + 1);
  try {
    const forgotten = readForgotten(layout);
    const appsOf = (snapshot: Snapshot): AppChoice | undefined => {
      const apps = unforgotten(forgotten, snapshot.id);
      return apps === "whatsapp" && !mayHaveMessages(snapshot, apps) ? undefined : apps;
    };
    wanted = wanted.filter(appsOf);
    if (!wanted.some(isDoomed)) return [];
    // Decay that this finds is remembered, and stops the survey: the index may no longer have what it took in.
    if (hasIndex(layout.messageIndex)) await check(layout, options.signal, false);
    // One of them may have the last good copy.
    if (notedFiles(layout.messageIndex).length > 0) await repair(layout, []);
    let { due, inPart } = survey(layout, wanted, Boolean(options.password));
    let failures: [string, IbackupError][] = [];
    if (due.some(isDoomed)) {
      const { takeIn } = await import("./update.js");
      wanted = [...due, ...inPart];
      failures = [...(await takeIn(layout, due, options, appsOf))];
      inPart = survey(layout, wanted, Boolean(options.password)).inPart;
    }
    return [
      ...failures.map(([id, error]) => explain(id, error)),
      ...inPart.map(({ id }) => ({ id, reason: PARTLY_LOST, hold: false })),
    ].filter(({ id }) => ids.includes(id));
  } catch (error) {
    throwIfCancelled(options.signal);
    const reason = hasCode(error, "PASSWORD_REQUIRED")
      ? "Its messages are not in the sealed index yet, and that needs the backup password. Run `ibackup messages index --all-snapshots`."
      : `Its messages could not be indexed. ${inFull(toIbackupError(error))}`;
    return wanted.filter(isDoomed).map(({ id }) => ({ id, reason, hold: true }));
  }
}

/** Which snapshots the index may and must still take in, and which it could read only in part. */
function survey(
  layout: PhoneLayout,
  snapshots: Snapshot[],
  hasPassword: boolean,
): { due: Snapshot[]; inPart: Snapshot[] } {
  const { protection = "plain", took = {} } = readSummary(layout.messageIndex) ?? {};
  const maySeal = hasPassword && newestMessages(layout)?.inStore.snapshot.encrypted;
  const allowed = snapshots.filter(({ encrypted }) => !encrypted || protection !== "plain" || maySeal);
  const having = (amount: "part" | undefined): Snapshot[] =>
    allowed.filter((snapshot) => took[fingerprintOf(snapshot)] === amount);
  return { due: having(undefined), inPart: having("part") };
}

/** One snapshot that cannot be looked into must not hold the others. Reading it then says what is wrong. */
function mayHaveMessages({ path }: Snapshot, apps: AppChoice): boolean {
  try {
    return hasMessages(path, apps);
  } catch {
    return true;
  }
}

function fingerprintOf({ path }: Snapshot): string {
  try {
    return messagesFingerprint(path);
  } catch {
    return "unknown";
  }
}

function explain(id: string, error: IbackupError): Unindexed {
  if (isForGood(error)) {
    const reason = `Its messages cannot be read, so any that only it had are lost. ${error.message}`;
    return { id, reason, hold: false };
  }
  const reason = hasCode(error, "PASSWORD_REQUIRED", "WRONG_PASSWORD")
    ? `Its messages are not in the index yet, and that needs the password it was made with. Run \`ibackup messages index --snapshot ${id}\`.`
    : `Its messages could not be indexed. ${inFull(error)}`;
  return { id, reason, hold: true };
}
