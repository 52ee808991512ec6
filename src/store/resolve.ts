import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { findBackupFolder } from "../backup/folder.js";
import { sameUdid } from "../core/device-id.js";
import { IbackupError } from "../core/errors.js";
import { typedPath } from "../core/typed-path.js";
import { type PhoneLayout, PRIVATE_NAME, phoneLayout } from "./layout.js";
import { SNAPSHOT_ID } from "./records.js";
import { findSnapshot, listSnapshots, phonesIn, type Snapshot } from "./snapshots.js";

export interface ResolvedBackup {
  /** The backup folder. */
  path: string;
  /** Present if a store manages the backup, whichever way it was named. */
  inStore?: { layout: PhoneLayout; snapshot: Snapshot };
}

/**
 * Finds the backup that a person named: a folder, or in the store a UDID, a device name or a
 * snapshot's id. `NAME@ID` and `snapshot` both pick an older snapshot.
 */
export function resolveBackup(
  text: string,
  options: { store: string; snapshot?: string | undefined },
): ResolvedBackup {
  if (text.trim() === "") {
    throw new IbackupError("INVALID_ARGUMENT", "The backup's name is empty.", { hint: NAMING_HINT });
  }
  const path = typedPath(text);
  if (existsSync(path)) return resolveFolder(findBackupFolder(path), options.snapshot);
  const [, name, id] = /^(.+)@([\d-]+|latest)$/is.exec(text.trim()) ?? [];
  if (name !== undefined) return resolveBackup(name, { ...options, snapshot: id });
  if (SNAPSHOT_ID.test(text.trim())) return pick(phoneWithSnapshot(options.store, text.trim()), text);
  return pick(findPhone(options.store, text), options.snapshot);
}

const NAMING_HINT = "Name a backup folder, or a UDID or device name that `ibackup backups` lists.";

/** The phone in a store that has this UDID or name. Case, accents' form and the kind of apostrophe do not matter. */
export function findPhone(store: string, text: string): PhoneLayout {
  const phones = phonesIn(store);
  const fold = (name: string): string => name.normalize("NFKC").replace(/[‘’]/g, "'").trim().toLowerCase();
  const nameOf = (layout: PhoneLayout): string => listSnapshots(layout)[0]?.deviceName ?? "";
  const byUdid = phones.filter((layout) => sameUdid(layout.udid, text));
  const matches = byUdid[0] ? byUdid : phones.filter((layout) => fold(nameOf(layout)) === fold(text));
  const names = (): string => phones.map((layout) => `"${nameOf(layout) || layout.udid}"`).join(", ");
  return theOnly(matches, text, () => ({
    message: `"${text}" is neither a folder nor a phone in the store ${store}.`,
    hint: phones.length > 0 ? `The store has ${names()}.` : NAMING_HINT,
  }));
}

function phoneWithSnapshot(store: string, id: string): PhoneLayout {
  const matches = phonesIn(store).filter((layout) =>
    listSnapshots(layout).some((snapshot) => snapshot.id === id),
  );
  return theOnly(matches, id, () => ({
    message: `The store ${store} has no snapshot "${id}".`,
    hint: "`ibackup snapshots` lists them.",
  }));
}

function theOnly(
  matches: PhoneLayout[],
  text: string,
  ifNone: () => { message: string; hint: string },
): PhoneLayout {
  if (matches.length > 1) {
    const udids = matches.map(({ udid }) => udid).join(", ");
    throw new IbackupError("INVALID_ARGUMENT", `"${text}" fits several phones: ${udids}.`, {
      hint: "Name the phone by its UDID.",
    });
  }
  if (matches[0]) return matches[0];
  const { message, hint } = ifNone();
  throw new IbackupError("NOT_FOUND", message, { hint });
}

function resolveFolder(path: string, snapshotId: string | undefined): ResolvedBackup {
  const real = realpathSync(path);
  const isKept =
    basename(resolve(real, "../..")) === "snapshots" &&
    basename(resolve(real, "../../../..")) === PRIVATE_NAME;
  const layout = phoneLayout(isKept ? resolve(real, "../../../../..") : dirname(real), basename(real));
  if (existsSync(layout.state))
    return pick(layout, snapshotId ?? (isKept ? basename(dirname(real)) : undefined));
  if (snapshotId === undefined) return { path };
  throw new IbackupError("NOT_FOUND", `${path} is not in an ibackup store, so it has no snapshots.`, {
    hint: "Leave out the snapshot.",
  });
}

function pick(layout: PhoneLayout, snapshotId: string | undefined): ResolvedBackup {
  const snapshots = listSnapshots(layout);
  const snapshot = snapshotId === undefined ? snapshots[0] : findSnapshot(snapshots, snapshotId);
  if (!snapshot) {
    throw new IbackupError(
      "NOT_FOUND",
      `The store ${layout.store} has no finished backup of ${layout.udid} yet.`,
      {
        hint: "Run `ibackup pull`.",
      },
    );
  }
  if (!snapshot.finished && existsSync(layout.publishIntent)) {
    throw new IbackupError("STORE_LOCKED", `A new backup is only partly moved into ${layout.published}.`, {
      hint: "If no pull is running, `ibackup pull` or `ibackup prune` finishes that. Nothing is lost.",
    });
  }
  return existsSync(layout.state)
    ? { path: snapshot.path, inStore: { layout, snapshot } }
    : { path: snapshot.path };
}
