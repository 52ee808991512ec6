// The thread on which a job's disk work runs. Its calls block, which is several times faster than
// awaiting each file, while the main thread stays free for sockets, the heartbeat and Ctrl-C.

import { Unlocker } from "../backup/keys/unlocker.js";
import { IbackupError } from "../core/errors.js";
import { isPresent } from "../core/files.js";
import { serve } from "../core/worker.js";
import { plistPackage } from "../plist/packages.js";
import { freeBytes, supportsHardLinks } from "./disk/features.js";
import { readFailure } from "./last-attempt.js";
import type { PhoneLayout } from "./layout.js";
import { type BrokenBackup, PhoneWriter } from "./phone-writer.js";
import { type Published, publish } from "./publishing/publish.js";
import type { SnapshotOrigin } from "./records.js";
import type { RetentionPolicy, Verdict } from "./retention.js";
import type { Shrinkage } from "./shrinkage.js";
import { listSnapshots, type Snapshot } from "./snapshots.js";
import { type Arrivals, checkArrivals } from "./staging/arrivals.js";
import { Intake, type IntakeStep } from "./staging/intake.js";
import { type Prospect, prospectOf, type StagingPlan, type Started, startStaging } from "./staging/resume.js";
import type { Listing, Staging } from "./staging/staging.js";

export interface StoreState {
  hardLinks: boolean;
  setAside: BrokenBackup | undefined;
  needsAdopting: boolean;
  /** Another tool's backup is so much smaller than our last that the latter was pinned. */
  shrinkage: Shrinkage | undefined;
  /** The phone has rejected the published backup before. */
  rejectedBefore: boolean;
}

export type FailureCause = "rejected" | "no-room" | "phone" | "other";

let openWriter: PhoneWriter | undefined;
let openStaging: Staging | undefined;
let intake: Intake | undefined;
let shared: Uint8Array = new Uint8Array();
let hardLinks = false;

function opened<T>(value: T | undefined): T {
  if (value === undefined) throw new IbackupError("INTERNAL", "The store was used before it was opened.");
  return value;
}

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
  async open(layout: PhoneLayout, newStore: boolean, sharedMemory: SharedArrayBuffer): Promise<StoreState> {
    shared = new Uint8Array(sharedMemory);
    openWriter = await PhoneWriter.open(layout, { newStore });
    hardLinks = supportsHardLinks(layout.state);
    return {
      hardLinks,
      setAside: openWriter.setAsideIfBroken(),
      needsAdopting: openWriter.needsAdopting(),
      shrinkage: openWriter.pinIfOtherToolShrank(),
      rejectedBefore: readFailure(layout, listSnapshots(layout)[0])?.code === "BACKUP_DAMAGED",
    };
  },

  async stage(plan: StagingPlan): Promise<Started> {
    const writer = opened(openWriter);
    openStaging?.close();
    const { staging, ...started } = await startStaging(writer.layout, writer.publishedRecord(), plan);
    openStaging = staging;
    return started;
  },

  checkArrivals: (password: string | undefined): Promise<Arrivals> =>
    checkArrivals(opened(openStaging), new Unlocker(password)),

  list: (path: string): Listing => opened(openStaging).list(path),
  locate: (path: string): string => opened(openStaging).locate(path),
  freeBytes: (): number => freeBytes(opened(openWriter).layout.state),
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

  /** The bytes lie in the shared memory, from `offset` on. */
  takeFiles(steps: IntakeStep[], offset: number): void {
    intake ??= new Intake(opened(openStaging));
    intake.take(steps, shared.subarray(offset));
  },

  finishFiles(): void {
    const finished = intake;
    intake = undefined;
    finished?.finish();
  },

  publish: (origin: SnapshotOrigin, date: Date): Promise<Published> =>
    publish(opened(openStaging), { origin, date, hardLinks }),
  prune: (policy: RetentionPolicy): Verdict<Snapshot>[] => opened(openWriter).prune(policy),

  /** After a failure: gives what the next pull will find, and whether there is a finished backup. */
  leaveStaging(cause: FailureCause): { prospect: Prospect; hasBackup: boolean } | undefined {
    // Once publishing has begun, staging may hold the only whole backup.
    if (!openStaging || isPresent(openStaging.layout.publishIntent)) return undefined;
    const hasBackup = openStaging.base !== undefined;
    const prospect = cause === "rejected" ? "nothing-arrived" : prospectOf(openStaging);
    const isWorthItsRoom = prospect === "resumes" || (prospect === "resumes-on-request" && !hasBackup);
    if (cause === "phone") changing((staging) => staging.change(["failed"]));
    if (cause !== "rejected" && (cause !== "no-room" || isWorthItsRoom)) return { prospect, hasBackup };
    openStaging.discard();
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
