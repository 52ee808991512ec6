// The thread on which a job's disk work runs. Its calls block, which is several times faster than
// awaiting each file, while the main thread stays free for sockets, the heartbeat and Ctrl-C.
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
import { Intake, type IntakeStep } from "./staging/intake.js";
import { canResume, resumeStaging } from "./staging/resume.js";
import { type Listing, Staging } from "./staging/staging.js";

export interface StoreState {
  hardLinks: boolean;
  setAside: BrokenBackup | undefined;
  needsAdopting: boolean;
  /** Another tool's backup is so much smaller than our last that the latter was pinned. */
  shrinkage: Shrinkage | undefined;
  /** The phone has rejected the published backup before. */
  rejectedBefore: boolean;
}

/** `resume` goes on from an interrupted pull if it can; `full` shows the phone no earlier backup. */
export type StagingStart = "resume" | "fresh" | "full";

let openWriter: PhoneWriter | undefined;
let openStaging: Staging | undefined;
let intake: Intake | undefined;
let shared: Uint8Array = new Uint8Array();
let hardLinks = false;

function opened<T>(value: T | undefined): T {
  if (value === undefined) throw new IbackupError("INTERNAL", "The store was used before it was opened.");
  return value;
}

function offered(): Staging {
  const staging = opened(openStaging);
  staging.noteOffer();
  return staging;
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

  /** Gives whether an interrupted pull is being resumed. */
  stage(start: StagingStart): boolean {
    const writer = opened(openWriter);
    const base = writer.publishedRecord();
    openStaging?.close();
    const resumed = start === "resume" ? resumeStaging(writer.layout, base) : undefined;
    openStaging = resumed ?? Staging.fresh(writer.layout, base);
    if (start === "full") openStaging.change(["full"]);
    return resumed !== undefined;
  },

  list: (path: string): Listing => offered().list(path),
  locate: (path: string): string => offered().locate(path),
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

  discardStaging(which: "any" | "unless-resumable"): void {
    // Once publishing has begun, staging may hold the only whole backup.
    if (!openStaging || isPresent(openStaging.layout.publishIntent)) return;
    if (which === "any" || !canResume(openStaging)) openStaging.discard();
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
