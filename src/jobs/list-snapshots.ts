import { toIbackupError } from "../core/system-errors.js";
import { checkDiskPresent } from "../store/disk/mounts.js";
import { checkFormat } from "../store/format.js";
import { chosenStore, type PhoneLayout } from "../store/layout.js";
import { findPhone } from "../store/resolve.js";
import { phonesIn, type Snapshot, listSnapshots as snapshotsOf } from "../store/snapshots.js";

/** The phone with that UDID or name, or every phone in the store. A store whose disk is away is not an empty one. */
export function storedPhones(store: string, name?: string): PhoneLayout[] {
  if (!checkFormat(store)) checkDiskPresent(store);
  return name === undefined ? phonesIn(store) : [findPhone(store, name)];
}

/** The snapshots in a store, phone by phone and newest first. `dir` defaults as it does for `pull`. */
export async function listSnapshots(
  options: { dir?: string | undefined; udid?: string | undefined } = {},
): Promise<Snapshot[]> {
  try {
    return storedPhones(chosenStore(options.dir), options.udid).flatMap(snapshotsOf);
  } catch (error) {
    throw toIbackupError(error);
  }
}

/** @internal What sets a snapshot apart, in a word or two each. */
export function notesOn(
  { finished, encrypted, origin, pinReason, damage }: Snapshot,
  isNewest: boolean,
): string[] {
  return [
    isNewest && (finished ? "newest" : "UNFINISHED"),
    damage !== null && "DAMAGED",
    encrypted && "encrypted",
    origin === "other-tool" && "by another tool",
    origin === "password-change" && "new password",
    pinReason !== null && `pinned: ${pinReason}`,
  ].filter((text) => text !== false);
}
