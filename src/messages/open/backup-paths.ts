import { statSync } from "node:fs";
import { ifPresent } from "../../core/files.js";
import { payloadPaths } from "../attachments/places.js";

export const HOME_DOMAIN = "HomeDomain";
export const MESSAGES_PATH = "Library/SMS/sms.db";
export const CONTACTS_PATH = "Library/AddressBook/AddressBook.sqlitedb";

/** Whether a backup has a database of messages. Needs no password. */
export function hasMessages(folder: string): boolean {
  return stampOf(folder, MESSAGES_PATH) !== undefined;
}

/** Differs whenever a backup's messages or contacts do. Needs no password, and reads no file. */
export function messagesFingerprint(folder: string): string {
  return [MESSAGES_PATH, CONTACTS_PATH]
    .flatMap((path) => ["", "-wal", "-journal"].map((suffix) => stampOf(folder, path + suffix)))
    .join();
}

function stampOf(folder: string, path: string): string | undefined {
  const stats = payloadPaths(folder, HOME_DOMAIN, path)
    .map((payload) => ifPresent(() => statSync(payload, { bigint: true })))
    .find(Boolean);
  return stats && `${stats.size} ${stats.mtimeNs} ${stats.ino}`;
}
