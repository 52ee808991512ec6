// The thread on which a job's disk work runs. Its calls block, which is several times faster than
// awaiting each file, while the main thread stays free for sockets, the heartbeat and Ctrl-C.

import { Unlocker } from "../backup/keys/unlocker.js";
import { IbackupError } from "../core/errors.js";
import { isPresent } from "../core/files.js";
import { serve } from "../core/worker.js";
import { plistPackage } from "../plist/packages.js";
import type { AutoPins } from "./auto-pin.js";
import { freeBytes, supportsHardLinks } from "./disk/features.js";
import { flushProgress } from "./disk/flush.js";
import { canBuildOn } from "./health/base.js";
import type { Copies } from "./health/copies.js";
import { type Repaired, repair } from "./health/repair.js";
import { noteIndexChecked, type Scrubbed, scrub } from "./health/scrub.js";
import { sweepRecords } from "./housekeeping.js";
import { readFailure } from "./last-attempt.js";
import { backupLayout, type PhoneLayout } from "./layout.js";
import { copyDamage } from "./messages-copy.js";
import { type BrokenBackup, PhoneWriter } from "./phone-writer.js";
import { findPlaintext, type Plaintext } from "./plaintext.js";
import {
  checkedVerdicts,
  deletePruned,
  type PruneRequest,
  reclaimableBytes,
  storePolicy,
  trashSnapshots,
} from "./pruning.js";
import { type Published, publish } from "./publishing/publish.js";
import type { SnapshotOrigin, SnapshotRecord } from "./record-file.js";
import type { RetentionPolicy, Verdict } from "./retention.js";
import { knownDamage, listSnapshots, type Snapshot } from "./snapshots.js";
import { type Arrivals, checkArrivals } from "./staging/arrivals.js";
import { Intake, type IntakeStep } from "./staging/intake.js";
import { type Listing, listFolder } from "./staging/listing.js";
import {
  isUploading,
  type Prospect,
  prospectOf,
  type StagingPlan,
  type Started,
  startStaging,
} from "./staging/resume.js";
import { type Choosing, idsToKeep } from "./staging/selective.js";
import type { Staging } from "./staging/staging.js";

/** What other tools have left in `DIR/<udid>`. */
export interface Foreign {
  setAside: BrokenBackup | undefined;
  needsAdopting: boolean;
  pins: AutoPins;
}

export interface StoreState {
  hardLinks: boolean;
  newest: Snapshot | undefined;
  damage: string[];
  /** The published backup is too damaged for the phone to build on. */
  needsFullBackup: boolean;
  /** The phone has rejected the published backup before. */
  rejectedBefore: boolean;
}

export type FailureCause = "rejected" | "refused-for-room" | "no-room" | "phone" | "other";

let openWriter: PhoneWriter | undefined;
let openStaging: Staging | undefined;
let base: SnapshotRecord | undefined;
let intake: Intake | undefined;
let shared: Uint8Array = new Uint8Array();
let hardLinks = false;

function opened<T>(value: T | undefined): T {
  if (value === undefined) throw new IbackupError("INTERNAL", "The store was used before it was opened.");
  return value;
}

const openLayout = (): PhoneLayout => opened(openWriter).layout;

const damageOf = (layout: PhoneLayout, snapshots?: Snapshot[]): string[] =>
  layout.only ? copyDamage(layout) : knownDamage(layout, snapshots);

/** Saves what did change also when a later step of the same message fails. */
function changing(change: (staging: Staging) => void): void {
  const staging = opened(openStaging);
  try {
    change(staging);
  } finally {
    staging.save();
  }
}

const api = {
  async open(layout: PhoneLayout, newStore: boolean, sharedMemory: SharedArrayBuffer): Promise<void> {
    shared = new Uint8Array(sharedMemory);
    openWriter = await PhoneWriter.open(layout, { newStore });
  },

  findForeign(): Foreign {
    const writer = opened(openWriter);
    const setAside = writer.setAsideIfBroken();
    return { setAside, needsAdopting: writer.needsAdopting(), pins: writer.pinBeforeOtherTool() };
  },

  /** Adopts and checks the published backup, for `stage` to build on. */
  prepare(): StoreState {
    const layout = openLayout();
    hardLinks = supportsHardLinks(layout.state);
    base = opened(openWriter).publishedRecord();
    const needsFullBackup = base !== undefined && !canBuildOn(layout, base);
    const snapshots = listSnapshots(layout);
    const damage = damageOf(layout, snapshots);
    // The owner is about to be told of the snapshots that are gone.
    sweepRecords(layout);
    const rejectedBefore = readFailure(layout, snapshots[0])?.code === "BACKUP_DAMAGED";
    return { hardLinks, newest: snapshots[0], damage, needsFullBackup, rejectedBefore };
  },

  async stage(plan: StagingPlan): Promise<Started> {
    openStaging?.close();
    openStaging = undefined;
    const { staging, ...started } = await startStaging(openLayout(), base, plan);
    openStaging = staging;
    return started;
  },

  checkArrivals: (password: string | undefined): Promise<Arrivals> =>
    checkArrivals(opened(openStaging), new Unlocker(password)),

  idsToKeep: (choosing: Choosing): Promise<string[]> => idsToKeep(opened(openStaging), choosing),

  list: (path: string): Listing => listFolder(opened(openStaging), path),
  locate: (path: string): string => opened(openStaging).locate(path),
  freeBytes: (): number => freeBytes(openLayout().state),
  isStaged: (path: string): boolean => typeof opened(openStaging).view.find(path) === "number",
  writeFile: (path: string, bytes: Uint8Array): void =>
    changing((staging) => staging.writeFile(path, [bytes])),
  createFolder: (path: string): void => changing((staging) => staging.createFolder(path)),
  copy: (from: string, to: string): void => changing((staging) => staging.copy(from, to)),

  move(moves: readonly (readonly [string, string])[]): void {
    changing((staging) => {
      for (const [from, to] of moves) staging.move(from, to);
    });
  },

  remove(paths: readonly string[]): void {
    changing((staging) => {
      for (const path of paths) staging.change(["remove", path]);
    });
  },

  /** The bytes lie in the shared memory, from `offset` on. `digests` are of the files that end. */
  takeFiles(steps: IntakeStep[], offset: number, digests: string[]): void {
    intake ??= new Intake(opened(openStaging));
    intake.take(steps, shared.subarray(offset), digests);
  },

  finishFiles(): void {
    const finished = intake;
    intake = undefined;
    finished?.finish();
  },

  async publish(origin: SnapshotOrigin, date: Date, choosing?: Choosing): Promise<Published> {
    const published = await publish(opened(openStaging), hardLinks, origin, date, choosing);
    openStaging = undefined;
    return published;
  },

  storePolicy: (request: PruneRequest): void => storePolicy(openLayout(), request),
  planPruning(request: PruneRequest): Verdict<Snapshot>[] {
    opened(openWriter).pinBeforeOtherTool();
    return checkedVerdicts(openLayout(), request);
  },
  trashSnapshots: (ids: readonly string[]): { id: string; reason: string }[] =>
    trashSnapshots(openLayout(), ids),
  flushProgress,
  deletePruned: (spareId: string | undefined): Promise<string[]> => deletePruned(openLayout(), spareId),
  reclaimableBytes: (policy: RetentionPolicy): number => reclaimableBytes(openLayout(), policy),
  findPlaintext: (): Plaintext => findPlaintext(backupLayout(openLayout())),
  knownDamage: (): string[] => damageOf(openLayout()),
  listSnapshots: (): Snapshot[] => listSnapshots(openLayout()),
  repair: (copies?: Copies): Repaired => repair(openLayout(), copies),
  scrub: (periodMs: number, nowMs: number): Scrubbed => scrub(openLayout(), periodMs, nowMs),
  noteIndexChecked: (): void => noteIndexChecked(openLayout()),

  /** After a failure: gives what the next pull will find, and whether there is a finished backup. */
  leaveStaging(cause: FailureCause): { prospect: Prospect; hasBackup: boolean } | undefined {
    // Once publishing has begun, staging may hold the only whole backup.
    if (!openStaging || isPresent(openStaging.layout.publishIntent)) return undefined;
    const hasBackup = openStaging.base !== undefined;
    const prospect = prospectOf(openStaging);
    const isWorthItsRoom = prospect === "resumes" || (prospect === "resumes-on-request" && !hasBackup);
    // A phone forgets a run that it ends itself, and would find the files in the way of its next try.
    const isForgotten = cause === "refused-for-room" && isUploading(openStaging);
    const isOfNoUse = cause === "rejected" || isForgotten || (cause === "no-room" && !isWorthItsRoom);
    if (cause === "phone") changing((staging) => staging.change(["failed"]));
    if (!isOfNoUse) return { prospect, hasBackup };
    openStaging.discard();
    openStaging = undefined;
    return { prospect: "nothing-arrived", hasBackup };
  },

  close(): void {
    openStaging?.close();
    openWriter?.close();
  },
};

export type StoreWorker = typeof api;

serve(api);
// Loaded while the main thread is still reaching the phone.
plistPackage();
