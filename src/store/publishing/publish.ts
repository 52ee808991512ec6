import { whyUnfinished } from "../../backup/summary.js";
import { IbackupError } from "../../core/errors.js";
import { flushFolder, makePrivateFolder } from "../../core/files.js";
import { type AutoPins, pinEarlier } from "../auto-pin.js";
import { fingerprintOf } from "../backup-tree.js";
import { flushAll } from "../disk/flush.js";
import { readNote, writeNote } from "../health/notes.js";
import { nextFolder } from "../layout.js";
import { type SnapshotOrigin, writeRecord } from "../record-file.js";
import { allOf, checksumFileIn, newRecord, noteNewest, readRecords, recordFolder } from "../records.js";
import { type Snapshot, toSnapshot } from "../snapshots.js";
import type { Staging } from "../staging/staging.js";
import { Folder, UNCHANGED } from "../staging/view.js";
import { assemble } from "./assemble.js";
import { commit } from "./commit.js";
import { findDuplicates } from "./duplicates.js";
import { fitsInPlace, PlanWriter, planInPlace } from "./plan.js";
import { type Tally, writeChecksums } from "./tally.js";

export interface Published extends Pick<Tally, "reusedFiles" | "reusedBytes" | "unchangedFiles"> {
  snapshot: Snapshot;
  /** Whether it was built without the backup before it. */
  full: boolean;
  pins: AutoPins;
  /** Whether the backup before it is encrypted. */
  wasEncrypted: boolean;
}

export interface PublishOptions {
  origin: SnapshotOrigin;
  date: Date;
  hardLinks: boolean;
}

/**
 * Makes the staged backup the published one. Until `commit`, nothing that exists is changed but a pin,
 * so a crash there leaves the previous backup in place and the staging ready to resume.
 */
export async function publish(
  staging: Staging,
  { origin, date, hardLinks }: PublishOptions,
): Promise<Published> {
  const { layout } = staging;
  const top = finishedTop(staging);
  staging.save();

  const full = top.base === undefined;
  if (full && hardLinks) findDuplicates(staging, top);

  const records = readRecords(layout);
  const draft = newRecord(staging.top, origin, [...allOf(records), ...records.stray], date);
  const folder = recordFolder(layout, draft.id);
  makePrivateFolder(folder);
  const { files, size, addedBytes, checksums, ...origins } = writeChecksums(
    staging,
    top,
    checksumFileIn(folder),
  );
  const { peak, ...pins } = pinEarlier(layout, allOf(records), { ...draft, files, size });
  const record = { ...draft, files, size, addedBytes, checksums, peak };
  if (!full && records.published) carryDamage(staging, records.published.id, record.id);

  const previous = readRecords(layout).published;
  // Without links a snapshot costs a whole copy, which only a pin is worth.
  const keep = hardLinks || (previous?.pinReason ?? null) !== null;
  const method = !keep && fitsInPlace(staging, top) ? "in-place" : "swap";

  const plan = hardLinks ? undefined : new PlanWriter(staging);
  let copies: string[] = [];
  try {
    if (plan && method === "in-place") planInPlace(top, plan);
    else copies = assemble(staging, top, nextFolder(layout), plan);
  } finally {
    plan?.close();
  }
  await flushAll(layout.staging, newFiles(staging, [checksumFileIn(folder), ...copies]));
  writeRecord(folder, record);
  flushFolder(layout.snapshots);

  staging.close();
  await commit(layout, {
    method,
    fingerprint: record.fingerprint.plists,
    previous: previous ? { id: previous.id, status: fingerprintOf(layout.published).status, keep } : null,
  });
  noteNewest(layout, record);
  const wasEncrypted = allOf(records)[0]?.encrypted === true;
  return { ...origins, snapshot: toSnapshot(layout, record, layout.published), full, pins, wasEncrypted };
}

/** The phone does not send an unchanged file again, so a damaged one is as damaged in the new backup. */
function carryDamage(staging: Staging, from: string, to: string): void {
  const { layout, view } = staging;
  const { faults, more } = readNote(layout, from);
  const carried = faults.filter(
    ({ path }) => path !== null && view.find(`${layout.udid}/${path}`) === UNCHANGED,
  );
  writeNote(layout, to, { faults: carried, more });
}

function finishedTop(staging: Staging): Folder {
  const top = staging.view.find(staging.layout.udid);
  const problem = whyUnfinished(staging.top);
  if (top instanceof Folder && problem === undefined) return top;
  throw new IbackupError(
    "BACKUP_DAMAGED",
    `The phone reported success, but the backup is not finished: ${problem}.`,
    {
      hint: "The previous backup is untouched. Try again, and if it repeats, add --full.",
    },
  );
}

function* newFiles(staging: Staging, others: readonly string[]): Generator<string> {
  yield* others;
  yield* staging.files();
}
