import { statSync } from "node:fs";
import { type FileName, payloadPaths } from "../../backup/entry.js";
import { ifPresent } from "../../core/files.js";
import { ADDRESS_BOOK } from "../../people/address-book.js";
import { IMESSAGE } from "../imessage/app.js";
import { type AppChoice, isChosen } from "../model/accounts.js";
import type { MessageApp } from "../model/app.js";
import { WHATSAPP } from "../whatsapp/app.js";

/** The apps whose conversations are read. The first is the default. */
export const APPS: readonly [MessageApp, ...MessageApp[]] = [IMESSAGE, ...WHATSAPP];

export const appsOf = (choice: AppChoice): MessageApp[] =>
  APPS.filter(({ prefix }) => isChosen(choice, prefix));

/** The databases beside an app's own that name its people. */
export const namingDatabases = ({ database: { domain }, beside }: MessageApp): FileName[] =>
  beside.names.map((path) => ({ domain, path }));

/** Whether a backup has a database of messages. Needs no password. */
export function hasMessages(folder: string, choice: AppChoice = "all"): boolean {
  return appsOf(choice).some(({ database }) => stampOf(folder, database.domain, database.path) !== undefined);
}

/** Differs whenever a backup's messages or contacts do. Needs no password, and reads no file. */
export function messagesFingerprint(folder: string, apps: readonly MessageApp[] = APPS): string {
  return [...apps.flatMap((app) => [app.database, ...namingDatabases(app)]), ADDRESS_BOOK]
    .flatMap(({ domain, path }) =>
      ["", "-wal", "-journal"].map((suffix) => stampOf(folder, domain, path + suffix)),
    )
    .join();
}

function stampOf(folder: string, domain: string, path: string): string | undefined {
  const stats = payloadPaths(folder, domain, path)
    .map((payload) => ifPresent(() => statSync(payload, { bigint: true })))
    .find(Boolean);
  return stats && `${stats.size} ${stats.mtimeNs} ${stats.ino}`;
}
