import { hasCode, type IbackupError } from "../../core/errors.js";
import { errnoOf } from "../../core/system-errors.js";
import { describeDamagedFiles, notedFiles } from "../../messages/index/check-files.js";
import { inFull, knownDamage } from "../../messages/index/checksum.js";
import type { PhoneLayout } from "../../store/layout.js";

/** What is known to be wrong with the message index, and what to do. It neither hashes nor loads SQLite. */
export function knownIndexDamage(layout: PhoneLayout): string | undefined {
  const damage = knownDamage(layout.messageIndex);
  return damage ? inFull(damage) : describeDamagedFiles(layout.messageIndex, notedFiles(layout.messageIndex));
}

/** Whether reading a backup would fail like this again. What a disk refuses today, it may give tomorrow. */
export function isForGood(error: IbackupError): boolean {
  if (["EISDIR", "ELOOP"].includes(errnoOf(error) ?? "")) return true;
  return (
    hasCode(error, "BACKUP_DAMAGED", "MALFORMED_DATA", "UNSUPPORTED") &&
    error.details.problem !== "unreadable"
  );
}
