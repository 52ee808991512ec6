import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { isBackupFolder } from "../../backup/folder.js";
import { ifPresent } from "../../core/files.js";
import { typedPath } from "../../core/typed-path.js";
import { type ResolvedBackup, resolveBackup } from "../../store/resolve.js";

export type Location = { database: string } | ResolvedBackup;

const DATABASE_NAMES = ["chat.db", "sms.db"];

/** What a person named: a bare database, a folder with one such as `~/Library/Messages`, or a backup. */
export function locateMessages(text: string, options: Parameters<typeof resolveBackup>[1]): Location {
  const path = typedPath(text);
  if (text.trim() === "" || options.snapshot !== undefined || isBackupFolder(path))
    return resolveBackup(text, options);
  if (ifPresent(() => statSync(path))?.isFile()) return { database: path };
  const database = DATABASE_NAMES.map((name) => join(path, name)).find(existsSync);
  return database ? { database } : resolveBackup(text, options);
}
