import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { isBackupFolder } from "../../backup/folder.js";
import { isSqliteFile } from "../../backup/sqlite-file.js";
import { hasCode } from "../../core/errors.js";
import { ifPresent, ifReadable } from "../../core/files.js";
import { typedPath } from "../../core/typed-path.js";
import { type ResolvedBackup, type ResolveOptions, resolveBackup } from "../../store/resolve.js";
import { APPS } from "./apps.js";

export type Location = { database: string } | ResolvedBackup;

/** What a person named: a bare database, a folder with one such as `~/Library/Messages`, or a backup. */
export function locateMessages(text: string | undefined, given: ResolveOptions): Location {
  const options = { ...given, copiesToo: true };
  if (!text?.trim() || options.snapshot !== undefined) return resolveBackup(text, options);
  const path = typedPath(text);
  if (isBackupFolder(path)) return resolveBackup(text, options);
  if (!ifPresent(() => statSync(path))?.isFile()) {
    const database = APPS.flatMap(({ fileNames }) => fileNames)
      .map((name) => join(path, name))
      .find(existsSync);
    return database ? { database } : resolveBackup(text, options);
  }
  try {
    // Any other file must not hide a phone of its name.
    if (ifReadable(() => isSqliteFile(path)) === false) return resolveBackup(text, options);
  } catch (error) {
    if (!hasCode(error, "NOT_FOUND")) throw error;
  }
  return { database: path };
}
