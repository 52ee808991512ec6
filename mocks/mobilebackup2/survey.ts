import { asBuffer, asDict } from "../../src/plist/values.js";
import { holdsAll, payloadNames } from "../content/census.js";
import type { Entries } from "../content/database.js";
import { storedPath } from "../content/entry.js";
import { STATUS_VERSION } from "../content/manifests.js";
import { corrupt, type FoundStatus, type HostFolder, parseDatabase, type Walk } from "./host-folder.js";
import type { JobContext } from "./job.js";

export const MANIFEST_FILES = ["Manifest.plist", "Manifest.db"];
const TOP_NAMES = new Set([...MANIFEST_FILES, "Info.plist", "Status.plist", "Snapshot"]);
const PAYLOAD_FOLDER = /^[0-9a-f]{2}$/;

/** What the phone finds on the host before a backup. */
export interface Survey {
  status: FoundStatus | undefined;
  /** The backup to build on. Without one the run is full. */
  base?: Entries | undefined;
  /** The ids that an earlier run had yet to move. */
  staged?: string[] | undefined;
  /** Set if an earlier run stopped while moving or removing: the paths that do not belong in the backup. */
  strays?: string[];
  isOldFormat?: boolean;
}

export async function survey(context: JobContext, folder: HostFolder): Promise<Survey> {
  const { phone, agent, link, job } = context;
  link.course.begin("read-status");
  const status = await folder.readStatus();
  agent.manifests.foundUuid = status?.uuid;
  const startOver = (): Survey => {
    agent.working.delete(agent.manifests.uuid);
    return { status };
  };
  if (!status) return startOver();
  if (status.version < Number(STATUS_VERSION)) return { ...startOver(), isOldFormat: true };
  if (status.state === "moving" || status.state === "removing")
    return surveyUnfinished(context, folder, status);
  if (phone.settings.honoursForceFull && asDict(job.request.Options)?.ForceFullBackup === true)
    return startOver();
  if (!phone.settings.keepsWorkingManifest) agent.working.clear();
  if (status.state === "uploading" && status.isFull) {
    // The keys of its files were in the working manifest, under a keybag that is now made anew.
    if (phone.settings.password !== undefined) return startOver();
    await recall(context, folder, status);
    return { status };
  }

  link.course.begin("read-manifest");
  const base = await readManifest(context, folder);
  if (!base) return startOver();
  if (status.state === "uploading") await recall(context, folder, status);
  return holdsAll(await walkExisting(context, folder), base) ? { status, base } : { status };
}

async function recall({ agent, link }: JobContext, folder: HostFolder, status: FoundStatus): Promise<void> {
  const working = agent.working.get(status.uuid);
  if (!working) return;
  link.course.begin("list-staged");
  const staged = payloadNames((await folder.walk("Snapshot")).files);
  working.recall(status.isFull ? [] : staged, payloadNames((await folder.walk()).files));
}

/** The entries of the host's manifest, or nothing if it was made with other encryption settings. */
export async function readManifest(
  { phone, agent: { manifests } }: JobContext,
  folder: HostFolder,
  inSnapshot: readonly string[] = [],
): Promise<Entries | undefined> {
  const place = (file: string): string => (inSnapshot.includes(file) ? `Snapshot/${file}` : file);
  const plist = await folder.readPlist(place("Manifest.plist"));
  const keybag = asBuffer(plist?.BackupKeyBag);
  if (!plist || !keybag) throw corrupt("Manifest.plist is missing or has no keybag");
  const database = await folder.readDatabase(place("Manifest.db"), manifests.recent);
  if (!database) throw corrupt("Manifest.db is missing");
  const isEncrypted = phone.settings.password !== undefined;
  if ((plist.IsEncrypted === true) !== isEncrypted) return undefined;
  if (isEncrypted && !keybag.equals(manifests.lockedKeybag)) return undefined;
  return Buffer.isBuffer(database) ? parseDatabase(database, plist, manifests.keybag) : database.entries;
}

async function surveyUnfinished(
  context: JobContext,
  folder: HostFolder,
  status: FoundStatus,
): Promise<Survey> {
  context.link.course.begin("list-staged");
  const snapshot = status.state === "moving" ? await folder.walk("Snapshot") : undefined;
  const staged = snapshot && payloadNames(snapshot.files);
  context.link.course.begin("read-manifest");
  const manifest = status.isFull ? undefined : await readManifest(context, folder, snapshot?.top.files);
  const found = await folder.walk();
  if (status.isFull && status.state === "removing" && context.phone.settings.password === undefined) {
    // With no manifest loaded, no payload is known to belong.
    await context.link.remove(payloadNames(found.files).map((id) => `${folder.name}/${storedPath(id)}`));
    throw corrupt("The manifest references files that are not in the backup");
  }
  const strays = straysOf(found, manifest);
  const existing = await walkExisting(context, folder);
  for (const id of staged ?? []) {
    const names = existing.get(id.slice(0, 2));
    if (!names?.includes(id)) names?.push(id);
  }
  return { status, staged, strays, base: manifest && holdsAll(existing, manifest) ? manifest : undefined };
}

async function walkExisting({ link }: JobContext, folder: HostFolder): Promise<Walk["files"]> {
  link.course.begin("list-existing");
  await folder.readStatus();
  return (await folder.walk()).files;
}

function straysOf({ top, files }: Walk, manifest: Entries | undefined): string[] {
  const isKnown = (name: string): boolean => TOP_NAMES.has(name) || PAYLOAD_FOLDER.test(name);
  const inTop = [...top.files, ...top.folders, ...top.others].filter((name) => !isKnown(name));
  const inFolders = [...files]
    .filter(([folder]) => PAYLOAD_FOLDER.test(folder))
    .flatMap(([folder, names]) =>
      names
        .filter((name) => manifest && manifest.get(name)?.kind !== "file")
        .map((name) => `${folder}/${name}`),
    );
  return [...inTop, ...inFolders];
}
