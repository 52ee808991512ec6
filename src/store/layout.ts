import { existsSync } from "node:fs";
import { join } from "node:path";
import { IbackupError } from "../core/errors.js";
import { typedPath } from "../core/typed-path.js";
import { dataFolder } from "../core/user-folders.js";

/** The folder inside a store that holds everything but the newest backups. */
export const PRIVATE_NAME = ".ibackup";

/** The absolute path of the store: `dir`, else IBACKUP_DIR, else the platform's data folder. */
export function chosenStore(dir: string | undefined): string {
  if (dir?.trim() === "") {
    throw new IbackupError("INVALID_ARGUMENT", "The store's path is empty.", {
      hint: "Name a folder, or leave it out.",
    });
  }
  return typedPath(dir ?? (process.env.IBACKUP_DIR || join(dataFolder(), "backups")));
}

/** Where a store keeps everything of one phone. docs/store.md describes each part. */
export interface PhoneLayout {
  store: string;
  udid: string;
  /** The newest finished backup. */
  published: string;
  /** The parent of all the paths below. */
  state: string;
  lock: string;
  staging: string;
  snapshots: string;
  setAside: string;
  /** Holds the spare tree, and is the start of the names of snapshots that are being deleted. */
  trash: string;
  newest: string;
  publishIntent: string;
  messageIndex: string;
  /** Set in the layout of the messages-only copy, which is then what `published` names. */
  only?: "messages" | undefined;
}

/** A messages-only copy has a staging and a record of its own. The lock, the index and `setAside` are the phone's. */
export function phoneLayout(store: string, udid: string, only?: "messages"): PhoneLayout {
  const ofPhone = join(store, PRIVATE_NAME, udid);
  const state = only ? join(ofPhone, "messages-only") : ofPhone;
  return {
    store,
    udid,
    published: only ? join(state, "copy") : join(store, udid),
    state,
    lock: join(ofPhone, "lock"),
    staging: join(state, "staging"),
    snapshots: join(state, "snapshots"),
    setAside: join(ofPhone, "set-aside"),
    trash: join(state, "trash"),
    newest: join(state, "newest.json"),
    publishIntent: join(state, "publishing.json"),
    messageIndex: join(ofPhone, "messages.db"),
    ...(only && { only }),
  };
}

export const backupLayout = ({ store, udid }: PhoneLayout): PhoneLayout => phoneLayout(store, udid);
export const copyLayout = ({ store, udid }: PhoneLayout): PhoneLayout => phoneLayout(store, udid, "messages");

export const nextFolder = (layout: PhoneLayout): string => join(layout.staging, "next");
export const trashFolder = (layout: PhoneLayout, id: string): string => `${layout.trash}-${id}`;
export const planFile = (layout: PhoneLayout): string => join(layout.staging, "plan");

/** Whether a new backup is being published, or was when a crash came. */
export const isPublishing = (layout: PhoneLayout): boolean =>
  [nextFolder(layout), planFile(layout), layout.publishIntent].some(existsSync);
