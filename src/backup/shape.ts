const TOP_FILE = /^((Info|Status|Manifest)\.plist|Manifest\.(db|mbdb|mbdx))$/;
const PAYLOAD_FOLDER = /^[0-9a-f]{2}$/i;
/** The endings are those of iOS 3 and earlier. */
const PAYLOAD = /^[0-9a-f]{40}(\.md(data|info|backup))?$/i;

/**
 * Whether something in a backup's folder is part of the backup, and not left there by a file manager,
 * a NAS or a SQLite reader. `folder` is relative to the backup's top, which is "", and uses `/`.
 */
export function belongsToBackup(folder: string, name: string, isDirectory: boolean): boolean {
  if (folder !== "") return !isDirectory && PAYLOAD_FOLDER.test(folder) && PAYLOAD.test(name);
  return isDirectory ? PAYLOAD_FOLDER.test(name) : TOP_FILE.test(name) || PAYLOAD.test(name);
}
