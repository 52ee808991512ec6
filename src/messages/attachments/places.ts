import { createReadStream, lstatSync } from "node:fs";
import { join } from "node:path";
import type { Readable } from "node:stream";
import type { Backup, BackupFile } from "../../backup/backup.js";
import { fileIdOf } from "../../backup/entry.js";

export interface FoundFile {
  size: number;
  open(): Readable;
}

/** Somewhere to look for an attachment, by its path inside the folder that the database is in. */
export type Place = (inside: string) => FoundFile | undefined;

const DOMAINS = ["MediaDomain", "HomeDomain"] as const;
const FOLDER = "Library/SMS/";

/** "Attachments/ab/…" for every spelling of the phone's and the Mac's folder. Stored paths are not trusted to stay inside it. */
export function pathInside(storedPath: string): string | undefined {
  const inside = /(?:^|\/)Library\/(?:SMS|Messages)\/(.+)$/is.exec(storedPath)?.[1];
  return inside?.split(/[/\\]/).includes("..") || inside?.includes("\0") ? undefined : inside;
}

export function inBackup(backup: Backup): Place {
  return (inside) =>
    backupFile(
      backup,
      backup.findFile(DOMAINS[0], FOLDER + inside) ?? backup.findFile(DOMAINS[1], FOLDER + inside),
    );
}

/** The last resort, since it has to list the manifest once. */
export function inBackupIgnoringCase(backup: Backup): Place {
  const keyOf = (path: string): string => path.normalize().toLowerCase();
  let paths: Map<string, string> | undefined;
  return (inside) => {
    if (!paths) {
      paths = new Map();
      const files = backup.files({ domain: DOMAINS, glob: `${FOLDER}**`, onProblem: () => {} });
      for (const { type, path } of files) if (type === "file") paths.set(keyOf(path), path);
    }
    const path = paths.get(keyOf(FOLDER + inside));
    return path === undefined ? undefined : inBackup(backup)(path.slice(FOLDER.length));
  };
}

function backupFile(backup: Backup, file: BackupFile | undefined): FoundFile | undefined {
  if (!file || !backup.hasContent(file)) return undefined;
  return { size: file.size, open: () => backup.createReadStream(file) };
}

export function inFolder(folder: string): Place {
  return (inside) =>
    plainFile(
      [inside, inside.normalize("NFC"), inside.normalize("NFD")].map((spelling) => join(folder, spelling)),
    );
}

/** In backups that are not encrypted, files can be found by their names' hashes, without opening the manifests. */
export function inPlainBackups(folders: readonly string[]): Place {
  return (inside) =>
    plainFile(folders.flatMap((folder) => payloadPaths(folder, DOMAINS[0], FOLDER + inside)));
}

/** Where a backup keeps a file: in a subfolder, or before iOS 10 at the top. */
export function payloadPaths(folder: string, domain: string, path: string): string[] {
  const id = fileIdOf(domain, path);
  return [join(folder, id.slice(0, 2), id), join(folder, id)];
}

function plainFile(candidates: readonly string[]): FoundFile | undefined {
  for (const path of new Set(candidates)) {
    try {
      const stats = lstatSync(path, { throwIfNoEntry: false });
      if (stats?.isFile()) return { size: stats.size, open: () => createReadStream(path) };
    } catch {
      // A name that is too long for this disk, or a folder that we may not enter: the file is missing.
    }
  }
  return undefined;
}
