// What `pull --only messages` keeps of a phone, as the store's readers see it.
import { isPresent } from "../core/files.js";
import { copyLayout, isPublishing, type PhoneLayout } from "./layout.js";
import { readRecords } from "./records.js";
import { listSnapshots, type Snapshot } from "./snapshots.js";

const DAMAGED = "The messages-only copy is damaged.";

/** It has a snapshot's record and checksums, under `copyLayout`, and is none of the phone's snapshots. */
export function messagesCopy(phone: PhoneLayout): Snapshot | undefined {
  const layout = copyLayout(phone);
  return listSnapshots(layout).find(({ path }) => path === layout.published);
}

/** The copy, unless `backup` was made after it. */
export function copyIfNewer(phone: PhoneLayout, backup: Snapshot | undefined): Snapshot | undefined {
  const copy = messagesCopy(phone);
  if (!copy || !backup?.finished) return copy;
  const follows = readRecords(copyLayout(phone)).published?.follows;
  const goesByDate = !follows || backup.origin === "other-tool";
  return follows?.includes(backup.date.getTime()) || (goesByDate && copy.date > backup.date)
    ? copy
    : undefined;
}

/** What is known to be wrong with the copy, as `knownDamage` gives it for snapshots. */
export function copyDamage(phone: PhoneLayout): string[] {
  const layout = copyLayout(phone);
  const copy = messagesCopy(phone);
  const lost = copy
    ? !copy.finished && "It has no record."
    : isPresent(layout.newest) && "Its folder is gone.";
  const damage = copy?.damage ?? (lost && !isPublishing(layout) && lost);
  return damage ? [`${DAMAGED} ${damage} \`ibackup pull --only messages --full\` receives it again.`] : [];
}

/** Such a sentence names its own cure. */
export const isCopyDamage = (text: string): boolean => text.startsWith(DAMAGED);
