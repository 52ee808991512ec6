import { ifPresent } from "../../core/files.js";
import { tracer } from "../../core/trace.js";
import { examineFile } from "../backup-tree.js";
import type { PhoneLayout } from "../layout.js";
import type { SnapshotRecord } from "../records.js";
import { Staging } from "./staging.js";

const trace = tracer("store");

/**
 * The staging that an interrupted pull left, if the phone can go on from it. Every file in it has
 * been read back and matches the checksum taken when it arrived, since the phone trusts names.
 */
export function resumeStaging(layout: PhoneLayout, base: SnapshotRecord | undefined): Staging | undefined {
  const staging = new Staging(layout, base);
  const cutShort = new Set<number>();
  let started = false;
  try {
    for (const change of staging.journal.replay()) {
      if (change[0] === "start") started = change[1] === staging.baseFingerprint;
      if (!started) return undefined;
      if (change[0] === "file" && !change[6]) cutShort.add(change[2]);
      staging.apply(change);
    }
  } catch (error) {
    trace("the journal does not fit the published backup: %s", error);
    return undefined;
  }
  if (!canResume(staging)) return undefined;

  const uploading = staging.status()?.SnapshotState === "uploading";
  const live = new Uint8Array(staging.slots.next);
  const unusable: string[] = [];
  for (const [path, slot] of staging.view.staged()) {
    const found = ifPresent(() => examineFile(staging.slots.path(slot)));
    const intact = found?.sha256 === staging.slots.facts(slot).sha256;
    const willBeSentAgain = uploading && path.startsWith(`${layout.udid}/Snapshot/`);
    if (intact && !(willBeSentAgain && cutShort.has(slot))) live[slot] = 1;
    else if (willBeSentAgain) unusable.push(path);
    // The phone would finish its old run without this file, and leave the old version in its place.
    else return undefined;
  }
  for (const path of unusable) staging.change(["remove", path]);
  staging.journal.flush();
  staging.slots.deleteAllBut((slot) => live[slot] === 1);
  staging.firstNewSlot = staging.slots.next;
  return staging;
}

/** A phone starts a full backup over if it was interrupted while uploading. */
export function canResume(staging: Staging): boolean {
  const begun = typeof staging.view.find(`${staging.layout.udid}/Status.plist`) === "number";
  const status = begun ? staging.status() : undefined;
  return status !== undefined && !(status.SnapshotState === "uploading" && status.IsFullBackup === true);
}
