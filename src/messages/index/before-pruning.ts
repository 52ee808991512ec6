import { hasCode, type IbackupError, throwIfCancelled } from "../../core/errors.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import type { PhoneLayout } from "../../store/layout.js";
import { listSnapshots, type Snapshot } from "../../store/snapshots.js";
import { hasMessages, messagesFingerprint } from "../open/backup-paths.js";
import { readForgotten } from "./forgotten.js";
import { consultIndex, hasTakenIn, readState } from "./index-file.js";
import { inFull } from "./seal.js";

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
  options: { password: string | undefined; signal: AbortSignal },
): Promise<Unindexed[]> {
  const snapshots = listSnapshots(layout);
  const isDoomed = ({ id }: Snapshot): boolean => ids.includes(id);
  // Newer ones are read as well, or a message would count as gone since a backup that still has it.
  let due = snapshots.slice(0, snapshots.findLastIndex(isDoomed) + 1).filter(mayHaveMessages);
  try {
    const forgotten = readForgotten(layout).snapshots;
    due = due.filter(({ id }) => !forgotten.includes(id));
    due =
      consultIndex(layout.messageIndex, (index) => {
        const keepsEncrypted = readState(index, "keeps-encrypted") !== undefined;
        return due.filter(
          (one) => (keepsEncrypted || !one.encrypted) && !hasTakenIn(index, fingerprintOf(one)),
        );
      }) ?? due.filter(({ encrypted }) => !encrypted);
    if (!due.some(isDoomed)) return [];
    const { takeIn } = await import("./update.js");
    const failures = [...(await takeIn(layout, due, options))];
    return failures.filter(([id]) => ids.includes(id)).map(([id, error]) => explain(id, error));
  } catch (error) {
    throwIfCancelled(options.signal);
    const reason = `Its messages could not be indexed. ${inFull(toIbackupError(error))}`;
    return due.filter(isDoomed).map(({ id }) => ({ id, reason, hold: true }));
  }
}

/** One snapshot that cannot be looked into must not hold the others. Reading it then says what is wrong. */
function mayHaveMessages({ path }: Snapshot): boolean {
  try {
    return hasMessages(path);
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
  const isForGood =
    hasCode(error, "BACKUP_DAMAGED", "MALFORMED_DATA", "UNSUPPORTED") ||
    ["EISDIR", "ELOOP"].includes(errnoOf(error) ?? "");
  if (isForGood) {
    const reason = `Its messages cannot be read, so any that only it had are lost. ${error.message}`;
    return { id, reason, hold: false };
  }
  const reason = hasCode(error, "PASSWORD_REQUIRED", "WRONG_PASSWORD")
    ? `Its messages are not in the index yet, and that needs the password it was made with. Run \`ibackup messages index --snapshot ${id}\`.`
    : `Its messages could not be indexed. ${inFull(error)}`;
  return { id, reason, hold: true };
}
