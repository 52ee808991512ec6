// Which files a pull of the messages alone keeps, and whether it kept all that it should.
import { type Entry, isFileId } from "../../backup/entry.js";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { openManifestFile } from "../../backup/manifest/open-manifest.js";
import { fileProblem } from "../../backup/problems.js";
import { type BackupTop, readBackupPlist, readBackupSummary } from "../../backup/summary.js";
import { selectWanted, type Wanted, wantedIds } from "../../backup/wanted.js";
import { hasCode } from "../../core/errors.js";
import { splitPath, walkFolders } from "../backup-tree.js";
import { type DamageNote, type Fault, readNote } from "../health/notes.js";
import type { Staging } from "./staging.js";
import { UNCHANGED } from "./view.js";

export interface Choosing {
  wanted: Wanted;
  password: string | undefined;
}

/** The ids that are kept whatever path the phone gives: the databases, what the copy has, and what it should have. */
export async function idsToKeep({ layout, base }: Staging, choosing: Choosing): Promise<string[]> {
  const { faults, more } = base ? readNote(layout, base.id) : { faults: [], more: 0 };
  // A note names only the first of its faults.
  const listed =
    more > 0 ? await wantedEntries(layout.published, choosing).catch(() => undefined) : undefined;
  return [
    ...wantedIds(choosing.wanted),
    ...[...walkFolders(layout.published)].flatMap(({ files }) => files),
    ...faults.map(({ path }) => splitPath(path ?? "")[1]),
    ...(listed ?? []).map(({ id }) => id),
  ].filter(isFileId);
}

/** The wanted files that the staged copy lacks. If the manifest is locked, only those that were known. */
export async function findLeftOut(
  staging: Staging,
  choosing: Choosing | undefined,
): Promise<DamageNote & { isChecked: boolean }> {
  const { layout, base, view, slots } = staging;
  const isKept = (path: string): boolean => {
    const node = view.find(`${layout.udid}/${path}`);
    return node === UNCHANGED || (typeof node === "number" && slots.hasFile(node));
  };
  const entries = choosing && (await wantedEntries(staging.top, choosing));
  if (!entries) {
    const { faults, more } = base ? readNote(layout, base.id) : { faults: [], more: 0 };
    const standing = faults.filter(({ path }) => path !== null && isOmitted(staging, path));
    return { faults: standing, more, isChecked: false };
  }
  const evidence = readBackupSummary(staging.top).encrypted ? "password" : "manifest";
  const faults = entries.flatMap((entry): Fault | [] => {
    const path = `${entry.id.slice(0, 2)}/${entry.id}`;
    if (isKept(path) || isKept(entry.id)) return [];
    return { path, message: fileProblem(entry, "left-out").message, evidence };
  });
  return { faults, more: 0, isChecked: true };
}

/** Whether the phone takes the host to have a file that it lacks, by its path inside the backup. */
function isOmitted(staging: Staging, path: string): boolean {
  const slot = staging.slotOf(path);
  if (slot !== undefined) return !staging.slots.hasFile(slot);
  const place = staging.view.place(`${staging.layout.udid}/${path}`);
  return place !== undefined && staging.stillOmitted(place.folder).includes(place.name);
}

/** Nothing if the manifest is locked, or parts of it cannot be read. */
async function wantedEntries(top: BackupTop, { wanted, password }: Choosing): Promise<Entry[] | undefined> {
  const plist = readBackupPlist(top, "Manifest.plist");
  try {
    const { manifest } = await openManifestFile(top, plist, new Unlocker(password), { namesSuffice: true });
    try {
      let isWhole = true;
      const entries = [...manifest.entries(selectWanted(wanted), () => (isWhole = false))];
      return isWhole ? entries.filter(({ type }) => type === "file") : undefined;
    } finally {
      manifest.close();
    }
  } catch (error) {
    if (plist?.IsEncrypted === true && !hasCode(error, "BACKUP_DAMAGED")) return undefined;
    throw error;
  }
}
