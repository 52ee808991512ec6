import { describeDamagedFiles, notedFiles } from "../../messages/index/check-files.js";
import { inFull, knownDamage } from "../../messages/index/checksum.js";
import type { PhoneLayout } from "../../store/layout.js";

/** What is known to be wrong with the message index, and what to do. It neither hashes nor loads SQLite. */
export function knownIndexDamage(layout: PhoneLayout): string | undefined {
  const damage = knownDamage(layout.messageIndex);
  return damage ? inFull(damage) : describeDamagedFiles(layout.messageIndex, notedFiles(layout.messageIndex));
}
