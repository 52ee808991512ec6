import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { isFileId } from "../../backup/entry.js";
import { isBackupFolder } from "../../backup/folder.js";
import { STAGING_FOLDER } from "../../backup/shape.js";
import { isSqliteFile } from "../../backup/sqlite-file.js";
import { hasCode } from "../../core/errors.js";
import { ifPresent, ifReadable } from "../../core/files.js";
import { typedPath } from "../../core/typed-path.js";
import { type ResolvedBackup, type ResolveOptions, resolveBackup } from "../../store/resolve.js";
import { APPS } from "./apps.js";
import { type OnlyIndex, resolveName } from "./only-index.js";

/** `others` are the databases of further apps in a folder that was named. */
export type Location = { database: string; others?: string[] } | OnlyIndex | ResolvedBackup;

/** What to call a location among others. */
export const nameOf = (location: Location): string =>
  "database" in location
    ? location.database
    : "path" in location
      ? location.path
      : location.onlyIndex.messageIndex;

/** What a person named: a bare database, a folder with one such as `~/Library/Messages`, or a backup. */
export function locateMessages(
  text: string | undefined,
  given: ResolveOptions & { backupsFirst?: boolean },
): Location {
  const options = { ...given, copiesToo: true };
  if (!text?.trim()) return resolveName(text, options);
  const path = typedPath(text);
  const around = backupAround(path);
  if (around || options.snapshot !== undefined || isBackupFolder(path))
    return resolveBackup(around ?? text, options);
  if (!ifPresent(() => statSync(path))?.isFile()) {
    const [database, ...others] = APPS.flatMap(
      ({ fileNames }) => fileNames.map((name) => join(path, name)).find(existsSync) ?? [],
    );
    return database ? { database, ...(others.length > 0 && { others }) } : resolveName(text, options);
  }
  try {
    // Any other file must not hide a phone of its name.
    if (ifReadable(() => isSqliteFile(path)) === false) return resolveName(text, options);
  } catch (error) {
    if (!hasCode(error, "NOT_FOUND")) throw error;
  }
  return { database: path };
}

/** The backup of which this file is a payload or the manifest. Only that has the attachments, names and keys. */
function backupAround(path: string): string | undefined {
  const real = ifReadable(() => (statSync(path).isFile() ? realpathSync(path) : undefined));
  if (!real || !(isFileId(basename(real)) || basename(real) === "Manifest.db")) return undefined;
  // A copy that someone keeps in a folder of their own there may be of any phone.
  let folder = dirname(real);
  for (const between of [basename(real).slice(0, 2), STAGING_FOLDER])
    if (basename(folder) === between) folder = dirname(folder);
  return isBackupFolder(folder) ? folder : undefined;
}
