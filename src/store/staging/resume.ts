import { randomUUID } from "node:crypto";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { ifReadable, isPresent, makePrivateFolder } from "../../core/files.js";
import { sha256Of } from "../backup-tree.js";
import { flushAll } from "../disk/flush.js";
import type { PhoneLayout } from "../layout.js";
import type { SnapshotRecord } from "../record-file.js";
import { checkArrivals } from "./arrivals.js";
import { Recall } from "./recall.js";
import { mayShareRuns, wasRunByOther } from "./shared-run.js";
import { MANIFEST_FILES, Staging } from "./staging.js";

/** Staging on which the phone keeps failing without sending a file may itself be what stops it. */
const MAX_FAILURES = { uploading: 2, uploaded: 5 };

export interface StagingPlan {
  /** Go on from an interrupted pull where that is safe. */
  resume?: boolean | undefined;
  /** Also from the upload of a plain full backup. */
  resumeFirst?: boolean | undefined;
  /** Show the phone no earlier backup. */
  full?: boolean | undefined;
  /** Whether the phone is set to encrypt. */
  encrypted: boolean;
  /** Lets an encrypted manifest be checked. */
  password?: string | undefined;
}

/** What the next pull can make of a staging. */
export type Prospect = "resumes" | "resumes-on-request" | "starts-over" | "nothing-arrived";

export interface Started {
  resumed: boolean;
  /** Of what an interrupted pull had left. */
  found: Prospect;
}

/** What the journal says beyond the view. */
interface Past {
  /** The slots below this one may have been shown to the phone. */
  shownBelow: number;
  /** Files that the phone ended with a read error. */
  cutShort: Set<number>;
  /** Errors of the phone since a file last arrived. */
  failures: number;
}

/** The staging for a pull: the one that an interrupted pull left, or an empty one in its place. */
export async function startStaging(
  layout: PhoneLayout,
  base: SnapshotRecord | undefined,
  plan: StagingPlan,
): Promise<Started & { staging: Staging }> {
  const earlier = new Staging(layout, base);
  const past = ifReadable(() => replay(earlier));
  const left = past ? prospectOf(earlier) : "nothing-arrived";
  const isUsable =
    earlier.encrypted === plan.encrypted &&
    !(isUploading(earlier) && wasRunByOther(layout, earlier.status()?.UUID)) &&
    (past?.failures ?? 0) < MAX_FAILURES[isUploading(earlier) ? "uploading" : "uploaded"];
  const found = isUsable || left === "nothing-arrived" ? left : "starts-over";
  const isWanted = plan.resume && (!plan.full || !earlier.view.showsBase);
  const isPossible = found === "resumes" || (found === "resumes-on-request" && plan.resumeFirst);
  if (past && isWanted && isPossible && (await resume(earlier, past, plan)))
    return { staging: earlier, resumed: true, found };

  const isUntouched = past && earlier.view.showsBase && earlier.slotOf("Status.plist") === undefined;
  const mayBeRemembered = (isPresent(layout.staging) && !isUntouched) || mayShareRuns(layout);
  earlier.discard();
  makePrivateFolder(layout.staging);
  const staging = new Staging(layout, base);
  staging.change(["start", staging.baseFingerprint]);
  staging.change(["run", plan.encrypted]);
  if (plan.full) staging.change(["full"]);
  else if (layout.only && base) staging.changeStatus({ SnapshotState: "finished", ...newIdentity() });
  else if (mayBeRemembered && staging.status()) staging.changeStatus(newIdentity());
  return { staging, resumed: false, found };
}

export function prospectOf(staging: Staging): Prospect {
  const status = staging.slotOf("Status.plist") === undefined ? undefined : staging.status();
  if (!status || (status.SnapshotState === "finished" && staging.slotOf("Manifest.db") === undefined))
    return "nothing-arrived";
  if (status.SnapshotState !== "uploading" || status.IsFullBackup !== true) return "resumes";
  if (arrivedSinceScan(staging, "Snapshot/Manifest.db")) return "resumes";
  for (const [path] of staging.view.staged())
    if (/[0-9a-f]{40}$/.test(path)) return staging.encrypted === false ? "resumes-on-request" : "starts-over";
  return "nothing-arrived";
}

/** The phone keeps what it remembers of a run under the UUID, so a new one makes it forget. */
const newIdentity = (): { UUID: string } => ({ UUID: randomUUID().toUpperCase() });

/** The phone writes Status.plist after each scan, before it reads a file. */
const arrivedSinceScan = (staging: Staging, path: string): boolean =>
  (staging.slotOf(path) ?? -1) > (staging.slotOf("Status.plist") ?? 0);

/** Whether the phone has files yet to send, so that what arrived is of use only while it remembers the run. */
export const isUploading = (staging: Staging): boolean =>
  staging.status()?.SnapshotState === "uploading" && !arrivedSinceScan(staging, "Snapshot/Manifest.db");

/**
 * Rebuilds the view. Gives nothing if the journal is missing or of another published backup, or has no "run":
 * the first release wrote none, and may have shown the phone the old copies of changed files.
 */
function replay(staging: Staging): Past | undefined {
  const past: Past = { shownBelow: 0, cutShort: new Set(), failures: 0 };
  let isOfBase = false;
  for (const change of staging.journal.replay()) {
    if (change[0] === "start") isOfBase = change[1] === staging.baseFingerprint;
    if (!isOfBase) return undefined;
    staging.apply(change);
    if (change[0] === "run") past.shownBelow = staging.slots.next;
    else if (change[0] === "failed") past.failures++;
    else if (change[0] === "omitted") past.failures = 0;
    else if (change[0] === "file") {
      const [, path, slot, , , , whole] = change;
      if (!whole) past.cutShort.add(slot);
      if (path.includes("/Snapshot/")) past.failures = 0;
    }
  }
  return staging.encrypted === undefined ? undefined : past;
}

/** Reads every file back, since the phone trusts names. False if that leaves nothing to go on from. */
async function resume(staging: Staging, { shownBelow, cutShort }: Past, plan: StagingPlan): Promise<boolean> {
  const { layout, slots, view } = staging;
  const { SnapshotState, IsFullBackup } = staging.status() ?? {};
  const isFull = IsFullBackup === true;
  const isUnmoved = (path: string): boolean => path.startsWith(`${layout.udid}/Snapshot/`);
  const live = new Uint8Array(slots.next);
  const damaged: [path: string, slot: number][] = [];
  const halves: typeof damaged = [];
  for (const [path, slot] of view.staged()) {
    if (!slots.hasFile(slot)) continue;
    live[slot] = 1;
    // Each pull writes its own.
    if (path !== `${layout.udid}/Info.plist` && sha256Of(slots.path(slot)) !== slots.facts(slot).sha256)
      damaged.push([path, slot]);
    else if (cutShort.has(slot) && isUnmoved(path)) halves.push([path, slot]);
  }
  const isUploaded =
    SnapshotState !== "uploading" ||
    (isFull &&
      damaged.length === 0 &&
      arrivedSinceScan(staging, "Snapshot/Manifest.db") &&
      !cutShort.has(staging.slotOf("Snapshot/Manifest.db") ?? -1));
  // The phone sends a file again only in an upload, and only if it has not been shown it.
  if (damaged.some(([path, slot]) => isUploaded || slot < shownBelow || !isUnmoved(path))) return false;
  // It may have kept the old version of a file that it could not read, which the half must not replace.
  if (isUploaded && !isFull && halves.length > 0) return false;
  if (!isUploaded && isFull && (plan.encrypted || !plan.resumeFirst)) return false;

  slots.deleteAllBut((slot) => live[slot] === 1);
  staging.change(["run", plan.encrypted]);
  staging.change(["remove", `${layout.udid}/Info.plist`]);
  staging.firstNewSlot = slots.next;
  if (isUploaded) {
    if (!(await finishRun(staging, plan))) return false;
  } else {
    const unusable = [...damaged, ...halves].map(([path]) => path);
    const manifests = MANIFEST_FILES.map((name) => `${layout.udid}/Snapshot/${name}`);
    for (const path of unusable.length > 0 ? [...manifests, ...unusable] : [])
      staging.change(["remove", path]);
    // The manifests follow when every file that the phone read has been delivered.
    const isAllDelivered = arrivedSinceScan(staging, "Snapshot/Manifest.plist");
    staging.recall = new Recall(
      layout.udid,
      isAllDelivered ? 0 : (staging.slotOf("Status.plist") ?? 0),
      isFull,
    );
    if (isFull) moveIntoPlace(staging, []);
  }
  // Once the phone has seen a file it counts on it, so a power cut must not take it away.
  staging.save();
  await flushAll(layout.staging, staging.files());
  staging.journal.flush();
  return true;
}

/**
 * Makes the moves of a run whose files have all arrived. A phone would begin a full one anew. Told that the
 * run is incremental and in its last step, it only removes the names that its manifest lacks.
 */
async function finishRun(staging: Staging, { password }: StagingPlan): Promise<boolean> {
  staging.changeStatus({ SnapshotState: "moving" });
  moveIntoPlace(staging, MANIFEST_FILES);
  if ((await checkArrivals(staging, new Unlocker(password))) === "incomplete") return false;
  staging.changeStatus({
    SnapshotState: "removing",
    BackupState: "new",
    IsFullBackup: false,
    ...newIdentity(),
  });
  return true;
}

/** Moves the staged payloads, and of the files at the top those named. */
function moveIntoPlace(staging: Staging, topFiles: readonly string[]): void {
  const { udid } = staging.layout;
  const prefix = `${udid}/Snapshot/`;
  for (const [path] of staging.view.staged()) {
    const name = path.slice(prefix.length);
    if (path.startsWith(prefix) && (name.includes("/") || topFiles.includes(name)))
      staging.move(path, `${udid}/${name}`);
  }
}
