/** In a messages-only copy: the names of the payloads that were not kept. */
export const OMITTED_LIST = "Omitted.list";

const TOP_FILE = /^((Info|Status|Manifest)\.plist|Manifest\.(db|mbdb|mbdx)|Omitted\.list)$/;
const PAYLOAD_FOLDER = /^[0-9a-f]{2}$/i;
/** The endings are those of iOS 3 and earlier. */
const PAYLOAD = /^[0-9a-f]{40}(\.md(data|info|backup))?$/i;

/** Where a phone puts the files of a backup that is not finished, in the same shape. */
export const STAGING_FOLDER = "Snapshot";

/** By its path from the backup's top. */
export const isPayload = (path: string): boolean => PAYLOAD.test(path.slice(path.lastIndexOf("/") + 1));

/**
 * Whether something in a backup's folder is part of the backup, and not left there by a file manager,
 * a NAS or a SQLite reader. `folder` is relative to the backup's top, which is "", and uses `/`.
 */
export function belongsToBackup(folder: string, name: string, isDirectory: boolean): boolean {
  if (folder !== "") return !isDirectory && PAYLOAD_FOLDER.test(folder) && PAYLOAD.test(name);
  return isDirectory ? PAYLOAD_FOLDER.test(name) : TOP_FILE.test(name) || PAYLOAD.test(name);
}
