import { createReadStream, lstatSync, statSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import type { Backup, BackupFile } from "../../backup/backup.js";
import { errnoOf } from "../../core/system-errors.js";
import { payloadChecksums, recordedAt } from "../../store/checksums.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import type { MessageApp, Place } from "../model/app.js";
import type { MissingReason } from "../model/index.js";
import type { FoundFile, OnDoubt } from "../model/source.js";

/** Gives files whose stream fails at its end if the phone's digest or the store's checksum shows them to have changed. */
export function checkedFiles(
  backup: Backup,
  inStore?: ResolvedBackup["inStore"],
): (file: BackupFile) => FoundFile {
  let checksums: { of: ReturnType<typeof payloadChecksums> } | undefined;
  async function* content(file: BackupFile, onDoubt?: OnDoubt): AsyncGenerator<Buffer> {
    if (inStore && !checksums) {
      const recorded = recordedAt(inStore.layout, inStore.snapshot);
      checksums = { of: recorded && payloadChecksums(inStore.layout, recorded) };
    }
    yield* backup.reader.checkedContent(
      backup.entryOf(file),
      ({ message }) => onDoubt?.(message),
      checksums?.of?.(file.id),
    );
  }
  return (file) => ({
    size: file.size,
    open: (onDoubt) => Readable.from(content(file, onDoubt), { objectMode: false }),
    async stored() {
      const [entry, keys] = [backup.entryOf(file), await backup.reader.unlock()];
      const key = keys?.unwrap(entry.wrappedKey);
      return keys && !key ? undefined : { path: backup.reader.payloads.require(entry).path, key };
    },
  });
}

export function inBackup(
  backup: Backup,
  { domains, folder, folders }: MessageApp["media"],
  inStore?: ResolvedBackup["inStore"],
): Place {
  const checked = checkedFiles(backup, inStore);
  const at = (path: string | undefined): FoundFile | undefined => {
    for (const domain of domains) {
      const file = path === undefined ? undefined : backup.findFile(domain, path);
      if (file && backup.hasContent(file)) return checked(file);
    }
    return undefined;
  };
  const keyOf = (path: string): string => path.normalize().toLowerCase();
  let spellings: Map<string, string> | undefined;
  /** The last resort, since it has to list the manifest once. */
  const ignoringCase = (path: string): string | undefined => {
    if (!spellings) {
      spellings = new Map();
      for (const file of backup.files({
        domain: domains,
        glob: folders.map((each) => `${each}**`),
        onProblem: () => {},
      }))
        if (file.type === "file") spellings.set(keyOf(file.path), file.path);
    }
    return spellings.get(keyOf(path));
  };
  const place: Place = (inside, isGuess) =>
    at(folder + inside) ?? (isGuess ? undefined : at(ignoringCase(folder + inside)));
  place.absence = (inside) => {
    const listed = ignoringCase(folder + inside);
    return listed === undefined || at(listed) ? undefined : "unreadable";
  };
  return place;
}

export function inFolder(folder: string): Place {
  const place: Place = (inside) => {
    for (const spelling of new Set([inside, inside.normalize("NFC"), inside.normalize("NFD")])) {
      const file = plainFile(join(folder, spelling));
      if (file) return file;
    }
    return undefined;
  };
  place.absence = (inside): MissingReason | undefined => {
    try {
      const [top = "", ...below] = inside.split("/");
      if (below.length > 0 && !statSync(join(folder, top), { throwIfNoEntry: false })) return "no-folder";
      lstatSync(join(folder, inside), { throwIfNoEntry: false });
    } catch (error) {
      if (!["ENAMETOOLONG", "ENOTDIR"].includes(errnoOf(error) ?? "")) return "unreadable";
    }
    return undefined;
  };
  return place;
}

export function plainFile(path: string): FoundFile | undefined {
  try {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    return stats?.isFile() ? { size: stats.size, open: () => createReadStream(path) } : undefined;
  } catch {
    // A name that is too long for this disk, or a folder that we may not enter.
    return undefined;
  }
}
