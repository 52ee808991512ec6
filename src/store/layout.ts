import { join } from "node:path";
import { dataFolder } from "../core/user-folders.js";

/** The folder inside a store that holds everything but the newest backups. */
export const PRIVATE_NAME = ".ibackup";

export function defaultStoreFolder(): string {
  return join(dataFolder(), "backups");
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
  trash: string;
  publishIntent: string;
  messageIndex: string;
}

export function phoneLayout(store: string, udid: string): PhoneLayout {
  const state = join(store, PRIVATE_NAME, udid);
  return {
    store,
    udid,
    published: join(store, udid),
    state,
    lock: join(state, "lock"),
    staging: join(state, "staging"),
    snapshots: join(state, "snapshots"),
    setAside: join(state, "set-aside"),
    trash: join(state, "trash"),
    publishIntent: join(state, "publishing.json"),
    messageIndex: join(state, "messages.db"),
  };
}
