import { createReadStream, lstatSync } from "node:fs";
import { join } from "node:path";
import type { Backup } from "../../backup/backup.js";
import { payloadPaths } from "../../backup/entry.js";
import type { MessageApp, Place } from "../model/app.js";
import type { FoundFile } from "../model/source.js";

export function inBackup(backup: Backup, { domains, folder }: MessageApp["media"]): Place {
  const at = (path: string | undefined): FoundFile | undefined => {
    for (const domain of domains) {
      const file = path === undefined ? undefined : backup.findFile(domain, path);
      if (file && backup.hasContent(file))
        return { size: file.size, open: () => backup.createReadStream(file) };
    }
    return undefined;
  };
  const keyOf = (path: string): string => path.normalize().toLowerCase();
  let spellings: Map<string, string> | undefined;
  /** The last resort, since it has to list the manifest once. */
  const ignoringCase = (path: string): string | undefined => {
    if (!spellings) {
      spellings = new Map();
      for (const file of backup.files({ domain: domains, glob: `${folder}**`, onProblem: () => {} }))
        if (file.type === "file") spellings.set(keyOf(file.path), file.path);
    }
    return spellings.get(keyOf(path));
  };
  return (inside, isGuess) =>
    at(folder + inside) ?? (isGuess ? undefined : at(ignoringCase(folder + inside)));
}

export function inFolder(folder: string): Place {
  return (inside) =>
    plainFile(
      [inside, inside.normalize("NFC"), inside.normalize("NFD")].map((spelling) => join(folder, spelling)),
    );
}

/** In backups that are not encrypted, files can be found by their names' hashes, without opening the manifests. */
export function inPlainBackups(folders: readonly string[], media: MessageApp["media"]): Place {
  return (inside) =>
    plainFile(folders.flatMap((folder) => payloadPaths(folder, media.domains[0], media.folder + inside)));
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
