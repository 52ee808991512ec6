import { whyUnfinished } from "../../backup/summary.js";
import { IbackupError } from "../../core/errors.js";
import { flushFolder, makePrivateFolder } from "../../core/files.js";
import { type AutoPins, pinEarlier } from "../auto-pin.js";
import { fingerprintOf, sha256Of } from "../backup-tree.js";
import { type DamageNote, readNote, writeNote } from "../health/notes.js";
import { backupLayout, nextFolder } from "../layout.js";
import { type SnapshotOrigin, writeRecord } from "../record-file.js";
import { allOf, checksumFileIn, newRecord, noteNewest, readRecords, recordFolder } from "../records.js";
import { listSnapshots, type Snapshot, toSnapshot } from "../snapshots.js";
import { type Choosing, findLeftOut } from "../staging/selective.js";
import type { Staging } from "../staging/staging.js";
import { Folder, UNCHANGED } from "../staging/view.js";
import { assemble } from "./assemble.js";
import { becomeCopy } from "./become-copy.js";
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
  /** A messages-only copy that could not be held against its manifest. */
  isUnchecked: boolean;
}

/**
 * Makes the staged backup the published one. Until `commit`, nothing that exists is changed but a pin,
 * so a crash there leaves the previous backup in place and the staging ready to resume.
 */
export async function publish(
  staging: Staging,
  hardLinks: boolean,
  origin: SnapshotOrigin,
  date: Date,
  choosing: Choosing | undefined,
): Promise<Published> {
  const { layout } = staging;
  const top = finishedTop(staging);
  staging.save();
  const leftOut = layout.only && (await findLeftOut(staging, choosing));
  if (layout.only) becomeCopy(staging, top);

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
  const follows = layout.only && listSnapshots(backupLayout(layout)).map((each) => each.date.getTime());
  const record = { ...draft, files, size, addedBytes, checksums, peak, follows };
  noteDamage(staging, full ? undefined : records.published?.id, record.id, leftOut);

  const previous = readRecords(layout).published;
  const isPinned = (previous?.pinReason ?? null) !== null;
  // Without links a snapshot costs a whole copy, which only a pin is worth. A messages-only copy has no
  // snapshots: one that would be pinned is set aside, as is any folder that the commit does not know.
  const keep = isPinned || (hardLinks && !layout.only);
  const replaced = layout.only && isPinned ? undefined : previous;
  const method = !keep && !hardLinks && fitsInPlace(staging, top) ? "in-place" : "swap";

  const plan = hardLinks ? undefined : new PlanWriter(staging);
  let copies: string[] = [];
  try {
    if (plan && method === "in-place") planInPlace(top, plan);
    else copies = assemble(staging, top, nextFolder(layout), plan);
  } finally {
    plan?.close();
  }
  if (!(await staging.writeBack.finish(newFiles(staging, [checksumFileIn(folder), ...copies]))))
    readBack(staging);
  writeRecord(folder, record);
  flushFolder(layout.snapshots);

  staging.close();
  await commit(layout, {
    method,
    fingerprint: record.fingerprint.plists,
    previous: replaced ? { id: replaced.id, status: fingerprintOf(layout.published).status, keep } : null,
  });
  noteNewest(layout, record);
  const wasEncrypted = allOf(records)[0]?.encrypted === true;
  const snapshot = toSnapshot(layout, record, layout.published);
  return { ...origins, snapshot, full, pins, wasEncrypted, isUnchecked: leftOut?.isChecked === false };
}

/** The phone does not send an unchanged file again, so a damaged one is as damaged in the new backup. */
function noteDamage(
  staging: Staging,
  from: string | undefined,
  to: string,
  found: DamageNote | undefined,
): void {
  const { layout, view } = staging;
  const { faults, more } = from === undefined ? { faults: [], more: 0 } : readNote(layout, from);
  const carried = faults.filter(
    ({ path }) => path !== null && view.find(`${layout.udid}/${path}`) === UNCHANGED,
  );
  writeNote(layout, to, {
    faults: [...carried, ...(found?.faults ?? [])],
    more: Math.max(more, found?.more ?? 0),
  });
}

function finishedTop(staging: Staging): Folder {
  const top = staging.view.find(staging.layout.udid);
  const problem = whyUnfinished(staging.top);
  if (top instanceof Folder && problem === undefined) return top;
  throw new IbackupError(
    "BACKUP_DAMAGED",
    `The phone reported success, but the backup is not finished: ${problem}.`,
    {
      hint: staging.base
        ? "The previous backup is untouched. Try again, and if it repeats, add --full."
        : "Try again.",
    },
  );
}

function readBack({ layout, view, slots }: Staging): void {
  for (const [path, slot] of view.staged()) {
    if (!slots.hasFile(slot) || sha256Of(slots.path(slot)) === slots.facts(slot).sha256) continue;
    throw new IbackupError("IO_ERROR", `The disk of ${layout.store} failed to write ${path}.`, {
      hint: "Nothing was published. Check the disk, then pull again.",
    });
  }
}

function* newFiles(staging: Staging, others: readonly string[]): Generator<string> {
  yield* others;
  yield* staging.files();
}
