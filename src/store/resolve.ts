import { existsSync, realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { findBackupFolder, findBackupOrCopy, notABackup } from "../backup/folder.js";
import { sameUdid } from "../core/device-id.js";
import { hasCode, IbackupError } from "../core/errors.js";
import { foldName } from "../core/text.js";
import { typedPath } from "../core/typed-path.js";
import { checkDiskPresent, checkStoreAbove } from "./disk/mounts.js";
import { checkFormat } from "./format.js";
import { copyLayout, type PhoneLayout, PRIVATE_NAME, phoneLayout } from "./layout.js";
import { copyIfNewer, messagesCopy } from "./messages-copy.js";
import {
  backupsElsewhere,
  beginningWith,
  byNewest,
  calledExactly,
  listPhones,
  type NamedBackup,
  newestInStore,
  ofOnePhone,
} from "./named-backups.js";
import { SNAPSHOT_ID } from "./records.js";
import { findSnapshot, listSnapshots, phonesIn, type Snapshot } from "./snapshots.js";

export interface ResolvedBackup {
  /** The backup folder. */
  path: string;
  /** Present if a store manages the backup, whichever way it was named. */
  inStore?: { layout: PhoneLayout; snapshot: Snapshot };
  /** Present if the text left room for another backup than this one, so that a person should be told. */
  choice?: Choice;
}

export interface Choice extends NamedBackup {
  by: "name" | "beginning" | "latest" | "default";
}

export interface ResolveOptions {
  store: string;
  snapshot?: string | undefined;
  /** Without a name, take only the store's phone. */
  storeIsDefault?: boolean | undefined;
  /** Take a messages-only copy too: one that is named by its folder, or is the newest of its phone. */
  copiesToo?: boolean | undefined;
}

const NAMING_HINT = "Name a backup folder, or a UDID or device name that `ibackup backups` lists.";

/**
 * Finds the backup that a person named: a folder, a snapshot's id, `latest`, a UDID or device name or the
 * beginning of one, or with no text the only phone. `NAME@ID` and `snapshot` both pick an older snapshot.
 */
export function resolveBackup(text: string | undefined, options: ResolveOptions): ResolvedBackup {
  const { store, snapshot } = options;
  if (text === undefined) {
    const id = snapshot?.trim() ?? "";
    return SNAPSHOT_ID.test(id) ? resolveBackup(id, options) : resolveName(undefined, options);
  }
  if (text.trim() === "") {
    throw new IbackupError("INVALID_ARGUMENT", "The backup's name is empty.", { hint: NAMING_HINT });
  }
  const path = typedPath(text);
  if (existsSync(path)) {
    // A store stands for its phone, whose newest messages may be in no folder of the phone's name.
    if (options.copiesToo && existsSync(join(path, PRIVATE_NAME)) && phonesIn(path).some(messagesCopy))
      return resolveName(undefined, { ...options, store: resolve(path), storeIsDefault: true });
    let folder: string;
    try {
      folder = (options.copiesToo ? findBackupOrCopy : findBackupFolder)(path);
    } catch (error) {
      // A folder that holds no backup, such as an export, must not hide a phone of its name.
      if (hasCode(error, "NOT_FOUND")) return resolveName(text, options, error);
      throw error;
    }
    return resolveFolder(folder, snapshot);
  }
  const [, name, id = text.trim()] = /^(.+)@([\d-]+|latest)$/is.exec(text.trim()) ?? [];
  if (name === undefined && !SNAPSHOT_ID.test(id)) return resolveName(text, options);
  if (snapshot !== undefined && foldName(snapshot) !== foldName(id)) {
    throw new IbackupError("INVALID_ARGUMENT", `Two snapshots are named: ${id} and ${snapshot}.`, {
      hint: "Leave out one of them.",
    });
  }
  return name === undefined
    ? pickSnapshot(phoneWithSnapshot(store, id), id)
    : resolveBackup(name, { ...options, snapshot: id });
}

/** A whole name beats a beginning, and the store beats other programs' folders. */
function resolveName(
  text: string | undefined,
  options: ResolveOptions,
  asFolder?: IbackupError,
): ResolvedBackup {
  const { store, snapshot } = options;
  const copiesToo = options.copiesToo === true && snapshot === undefined;
  const pickOf = (phone: PhoneLayout): ResolvedBackup =>
    pickSnapshot(
      copiesToo && copyIfNewer(phone, listSnapshots(phone)[0]) ? copyLayout(phone) : phone,
      snapshot,
    );
  const phones = phonesIn(store);
  const byUdid = phones.find(({ udid }) => text !== undefined && sameUdid(udid, text));
  if (byUdid && existsSync(byUdid.published)) return pickOf(byUdid);
  const stored = newestInStore(phones, copiesToo);
  const unreadable: IbackupError[] = [];
  let others: NamedBackup[] | undefined;
  const elsewhere = (): NamedBackup[] => {
    if (text === undefined && options.storeIsDefault) return [];
    others ??= backupsElsewhere(store, (error) => unreadable.push(error));
    return others;
  };
  for (const [by, find] of waysToRead(text)) {
    const own = find(stored);
    const found = own ?? find(elsewhere());
    if (!found) continue;
    // An old backup of Finder's must not stand in for a store whose disk is away.
    if (!own && !checkFormat(store)) checkDiskPresent(store);
    const resolved = own ? pickOf(phoneLayout(store, own.udid)) : resolveFolder(found.path, snapshot);
    if (own && by === "name" && !asFolder) return resolved;
    return { ...resolved, choice: { ...found, by, date: resolved.inStore?.snapshot.date ?? found.date } };
  }
  if (byUdid) return pickOf(byUdid);
  for (const [, find] of waysToRead(text)) {
    const withCopy = find(newestInStore(phones, true));
    if (withCopy) return pickOf(phoneLayout(store, withCopy.udid));
  }
  if (text !== undefined) checkStoreAbove(typedPath(text));
  if (asFolder) throw asFolder;
  if (!/[\\/]/.test(text ?? "") && !checkFormat(store)) checkDiskPresent(store);
  const known = [...stored, ...elsewhere()];
  const hint = [
    known.length > 0
      ? `There are backups of ${listPhones(known)}.`
      : "Make one with `ibackup pull`, or name a backup folder.",
    ...unreadable.flatMap(({ message, hint }) => [message, hint ?? []].flat()),
  ].join(" ");
  const problem = text === undefined ? "There is no backup" : `"${text}" is neither a folder nor a phone`;
  const besides = others ? " or in the folders of Finder, iTunes and iMazing" : "";
  throw new IbackupError("NOT_FOUND", `${problem} in the store ${store}${besides}.`, { hint });
}

type Way = readonly [Choice["by"], (backups: readonly NamedBackup[]) => NamedBackup | undefined];

function waysToRead(text: string | undefined): Way[] {
  if (text === undefined)
    return [["default", (backups) => ofOnePhone(backups, "BACKUP is missing, and there are several phones")]];
  return [
    ["name", (backups) => calledExactly(backups, text)],
    foldName(text) === "latest"
      ? ["latest", (backups) => backups.toSorted(byNewest)[0]]
      : ["beginning", (backups) => beginningWith(backups, text)],
  ];
}

/** The phone in a store that has this UDID or name, or whose UDID or name begins so. */
export function findPhone(store: string, text: string, { inFull = false } = {}): PhoneLayout {
  const phones = phonesIn(store);
  const byUdid = phones.find(({ udid }) => sameUdid(udid, text));
  if (byUdid) return byUdid;
  const stored = newestInStore(phones, true);
  const found = calledExactly(stored, text) ?? (inFull ? undefined : beginningWith(stored, text));
  if (found) return phoneLayout(store, found.udid);
  if (!checkFormat(store)) checkDiskPresent(store);
  const what = inFull ? "the whole name or UDID of a phone" : "a phone";
  throw new IbackupError("NOT_FOUND", `"${text}" is not ${what} in the store ${store}.`, {
    hint: stored.length > 0 ? `The store has ${listPhones(stored)}.` : "`ibackup pull` makes a first backup.",
  });
}

function phoneWithSnapshot(store: string, id: string): PhoneLayout {
  const phones = phonesIn(store).filter((layout) =>
    listSnapshots(layout).some((snapshot) => snapshot.id === id),
  );
  const found = ofOnePhone(newestInStore(phones), `"${id}" fits several phones`);
  if (found) return phoneLayout(store, found.udid);
  if (!checkFormat(store)) checkDiskPresent(store);
  throw new IbackupError("NOT_FOUND", `The store ${store} has no snapshot "${id}".`, {
    hint: "`ibackup snapshots` lists them.",
  });
}

function resolveFolder(path: string, snapshotId: string | undefined): ResolvedBackup {
  const real = realpathSync(path);
  const copy = phoneLayout(resolve(real, "../../../.."), basename(resolve(real, "../..")), "messages");
  if (real === copy.published) return pickSnapshot(copy, snapshotId);
  const isKept =
    basename(resolve(real, "../..")) === "snapshots" &&
    basename(resolve(real, "../../../..")) === PRIVATE_NAME;
  const layout = phoneLayout(isKept ? resolve(real, "../../../../..") : dirname(real), basename(real));
  if (existsSync(layout.state))
    return pickSnapshot(layout, snapshotId ?? (isKept ? basename(dirname(real)) : undefined));
  if (snapshotId === undefined) return { path };
  throw new IbackupError("NOT_FOUND", `${path} is not in an ibackup store, so it has no snapshots.`, {
    hint: "Leave out the snapshot.",
  });
}

/** A phone's snapshot, or its newest. It never looks at another phone or outside the store. */
export function pickSnapshot(layout: PhoneLayout, snapshotId: string | undefined): ResolvedBackup {
  const snapshots = listSnapshots(layout);
  const snapshot = snapshotId === undefined ? snapshots[0] : findSnapshot(snapshots, snapshotId);
  if (!snapshot) {
    if (messagesCopy(layout))
      throw notABackup(`The store ${layout.store} has only the messages of ${layout.udid}`);
    throw new IbackupError(
      "NOT_FOUND",
      `The store ${layout.store} has no finished backup of ${layout.udid} yet.`,
      {
        hint: "Run `ibackup pull`.",
      },
    );
  }
  if (!snapshot.finished && existsSync(layout.publishIntent)) {
    const finishers = layout.only ? "`ibackup pull --only messages`" : "`ibackup pull` or `ibackup prune`";
    throw new IbackupError("STORE_LOCKED", `A new backup is only partly moved into ${layout.published}.`, {
      hint: `If no pull is running, ${finishers} finishes that. Nothing is lost.`,
    });
  }
  return existsSync(layout.state)
    ? { path: snapshot.path, inStore: { layout, snapshot } }
    : { path: snapshot.path };
}
