import { realpathSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { isBackupFolder, listFolder } from "../backup/folder.js";
import { layersOf } from "../backup/layers.js";
import { usualLocations } from "../backup/locations.js";
import { predatesManifests } from "../backup/manifest/old-formats.js";
import { isDecryptedCopy } from "../backup/manifest/open-manifest.js";
import { walk } from "../backup/stored-file.js";
import { type BackupSummary, isMessagesOnly, readBackupSummary } from "../backup/summary.js";
import { hasCode, type IbackupError } from "../core/errors.js";
import { ifPresent } from "../core/files.js";
import { Pacer } from "../core/pacer.js";
import { toIbackupError } from "../core/system-errors.js";
import { checkDiskPresent, checkStoreAbove } from "../store/disk/mounts.js";
import { checkFormat } from "../store/format.js";
import { chosenStore } from "../store/layout.js";
import { listSnapshots, phonesIn } from "../store/snapshots.js";

export interface FoundBackup extends BackupSummary {
  path: string;
  /** Whose folder it lies in; `folder` for one that you named. */
  source: "store" | "finder" | "itunes" | "imazing" | "folder";
  /** The bytes that its files take, as measured on disk. */
  size: number;
  finished: boolean;
}

export interface FindBackupsOptions {
  /** The store. Default: IBACKUP_DIR, else the platform's data folder. */
  dir?: string | undefined;
  /** Look only in these: backups, or folders that hold some. */
  folders?: readonly string[] | undefined;
  /** Hears of each folder that cannot be read, and the search goes on. Without it, the first one throws. */
  onError?: ((error: IbackupError) => void) | undefined;
}

/** The backups in the store and in the usual folders of Finder, iTunes and iMazing, newest first. */
export async function findBackups({
  dir,
  folders,
  onError,
}: FindBackupsOptions = {}): Promise<FoundBackup[]> {
  const found = new Map<string, FoundBackup>();
  const recordedSizes = new Map<string, number>();
  const attempt = async (search: () => Promise<void> | void): Promise<void> => {
    try {
      await search();
    } catch (thrown) {
      const error = toIbackupError(thrown);
      if (!folders && hasCode(error, "NOT_FOUND")) return;
      if (!onError) throw error;
      onError(error);
    }
  };
  const places = folders?.map((folder) => ({ folder, source: "folder" as const })) ?? [
    { folder: chosenStore(dir), source: "store" as const },
    ...usualLocations(),
  ];
  for (const { folder, source } of places) {
    await attempt(async () => {
      const root = resolve(folder);
      if (source === "folder") checkStoreAbove(root);
      if (source === "store" && !checkFormat(root)) checkDiskPresent(root);
      const candidates = isBackupFolder(root) ? [root] : listFolder(root).map((name) => join(root, name));
      if (source === "store") {
        for (const { path, size } of phonesIn(root).flatMap(listSnapshots)) recordedSizes.set(path, size);
      }
      for (const path of candidates) {
        await attempt(async () => {
          // A phone's folder that is closed to this user is reported, and not passed over as no backup.
          if (/[0-9a-f]{16}$/i.test(path)) ifPresent(() => statSync(join(path, "Status.plist")));
          if (!isBackupFolder(path) || isMessagesOnly(path)) return;
          const real = realpathSync(path);
          if (found.has(real)) return;
          const { unfinished, top } = layersOf(path);
          const summary = readBackupSummary(top);
          summary.encrypted &&= !(await isDecryptedCopy(path));
          const size = recordedSizes.get(path) ?? (await measure(path, unfinished !== undefined));
          found.set(real, {
            path,
            source,
            ...summary,
            size,
            finished: unfinished === undefined || predatesManifests(path),
          });
        });
      }
    });
  }
  return [...found.values()].sort((a, b) => (b.date?.getTime() ?? 0) - (a.date?.getTime() ?? 0));
}

async function measure(folder: string, staged: boolean): Promise<number> {
  const pacer = new Pacer();
  let size = 0;
  for (const { stats } of walk(folder, { staged })) {
    if (stats.isFile()) size += stats.size;
    await pacer.breathe();
  }
  return size;
}
