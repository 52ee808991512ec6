import { asBuffer, asDict } from "../../src/plist/values.js";
import { holdsAll, payloadNames } from "../content/census.js";
import type { Entries } from "../content/database.js";
import { STATUS_VERSION } from "../content/manifests.js";
import type { JobContext } from "./agent.js";
import { corrupt, type FoundStatus, type HostFolder, parseDatabase, type Walk } from "./host-folder.js";

export const MANIFEST_FILES = ["Manifest.plist", "Manifest.db"];
const TOP_NAMES = new Set([...MANIFEST_FILES, "Info.plist", "Status.plist", "Snapshot"]);
const PAYLOAD_FOLDER = /^[0-9a-f]{2}$/;

/** What the phone finds on the host before a backup. */
export interface Survey {
  status: FoundStatus | undefined;
  /** The backup to build on. Without one the run is full. */
  base?: Entries | undefined;
  /** The ids in Snapshot, if the phone looked. */
  staged?: string[] | undefined;
  /** Set if an earlier run stopped while moving or removing: the paths that do not belong in the backup. */
  strays?: string[];
  isOldFormat?: boolean;
}

export async function survey(context: JobContext, folder: HostFolder): Promise<Survey> {
  const { phone, link, job } = context;
  link.course.begin("read-status");
  const status = await folder.readStatus();
  if (!status) return { status };
  if (status.version < Number(STATUS_VERSION)) return { status, isOldFormat: true };
  if (status.state === "moving" || status.state === "removing")
    return surveyUnfinished(context, folder, status);
  const forced = phone.settings.honoursForceFull && asDict(job.request.Options)?.ForceFullBackup === true;
  if (forced || (status.state === "uploading" && status.isFull)) return { status };

  link.course.begin("read-manifest");
  const base = await readManifest(context, folder);
  if (!base) return { status };
  const canResume =
    status.state === "uploading" &&
    phone.settings.keepsWorkingManifest &&
    phone.agent.working?.date.getTime() === status.date.getTime();
  const staged = canResume ? await walkStaged(context, folder) : undefined;
  if (canResume) await folder.walk();
  return holdsAll(await walkExisting(context, folder), base) ? { status, base, staged } : { status };
}

/** The entries of the host's manifest, or nothing if it was made with other encryption settings. */
export async function readManifest(
  { phone }: JobContext,
  folder: HostFolder,
  inSnapshot: readonly string[] = [],
): Promise<Entries | undefined> {
  const { manifests } = phone.agent;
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
  const strays = straysOf(await folder.walk(), manifest);
  const existing = await walkExisting(context, folder);
  for (const id of staged ?? []) {
    const names = existing.get(id.slice(0, 2));
    if (!names?.includes(id)) names?.push(id);
  }
  return { status, staged, strays, base: manifest && holdsAll(existing, manifest) ? manifest : undefined };
}

async function walkStaged({ link }: JobContext, folder: HostFolder): Promise<string[]> {
  link.course.begin("list-staged");
  return payloadNames((await folder.walk("Snapshot")).files);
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
