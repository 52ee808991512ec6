import { tracer } from "../../core/trace.js";
import { examineFile } from "../backup-tree.js";
import type { PhoneLayout } from "../layout.js";
import type { SnapshotRecord } from "../records.js";
import { Staging } from "./staging.js";

/** Staging from which the phone has twice got no further may itself be what stops it. */
const MAX_FRUITLESS_OFFERS = 2;

const trace = tracer("store");

/**
 * The staging that an interrupted pull left, if the phone can go on from it. Every file in it has
 * been read back and matches the checksum taken when it arrived, since the phone trusts names.
 */
export function resumeStaging(layout: PhoneLayout, base: SnapshotRecord | undefined): Staging | undefined {
  const staging = new Staging(layout, base);
  let isDoubtful: ((slot: number) => boolean) | undefined;
  try {
    isDoubtful = replay(staging);
    if (!isDoubtful || !canResume(staging)) return undefined;
  } catch (error) {
    trace("staging cannot be resumed: %s", error);
    return undefined;
  }

  const uploading = staging.status()?.SnapshotState === "uploading";
  const live = new Uint8Array(staging.slots.next);
  const unusable: string[] = [];
  for (const [path, slot] of staging.view.staged()) {
    const canBeSentAgain = uploading && path.startsWith(`${layout.udid}/Snapshot/`);
    if (!(canBeSentAgain && isDoubtful(slot)) && isIntact(staging, slot)) live[slot] = 1;
    else if (canBeSentAgain) unusable.push(path);
    // The phone would finish its old run without this file, and leave the old version in its place.
    else return undefined;
  }
  for (const path of unusable) staging.change(["remove", path]);
  staging.journal.flush();
  staging.slots.deleteAllBut((slot) => live[slot] === 1);
  staging.firstNewSlot = staging.slots.next;
  return staging;
}

/**
 * Rebuilds the view, and tells which files may not be what the phone takes their names for: those
 * that it ended with a read error, and those from before its last scan. If one of the latter had
 * changed and the run was cut before it was sent again, the phone would now accept the old version.
 */
function replay(staging: Staging): ((slot: number) => boolean) | undefined {
  const { udid } = staging.layout;
  const cutShort = new Set<number>();
  let started = false;
  let scannedAtSlot = 0;
  let fruitlessOffers = 0;
  for (const change of staging.journal.replay()) {
    if (change[0] === "start") started = change[1] === staging.baseFingerprint;
    if (!started) return undefined;
    staging.apply(change);
    if (change[0] === "offered") {
      fruitlessOffers++;
      scannedAtSlot = staging.slots.next;
    } else if (change[0] === "file") {
      const [, path, slot, , , , whole] = change;
      if (!whole) cutShort.add(slot);
      if (path.startsWith(`${udid}/Snapshot/`)) fruitlessOffers = 0;
      if (path === `${udid}/Status.plist`) scannedAtSlot = slot;
      // The manifests follow when every changed file has been sent.
      else if (path === `${udid}/Snapshot/Manifest.plist`) scannedAtSlot = 0;
    }
  }
  return fruitlessOffers < MAX_FRUITLESS_OFFERS
    ? (slot) => slot < scannedAtSlot || cutShort.has(slot)
    : undefined;
}

function isIntact(staging: Staging, slot: number): boolean {
  try {
    return examineFile(staging.slots.path(slot)).sha256 === staging.slots.facts(slot).sha256;
  } catch (error) {
    trace("a staged file cannot be read: %s", error);
    return false;
  }
}

/** A phone starts a full backup over if it was interrupted while uploading. */
export function canResume(staging: Staging): boolean {
  const begun = typeof staging.view.find(`${staging.layout.udid}/Status.plist`) === "number";
  const status = begun ? staging.status() : undefined;
  return status !== undefined && !(status.SnapshotState === "uploading" && status.IsFullBackup === true);
}
