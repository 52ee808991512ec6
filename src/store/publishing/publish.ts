import { whyUnfinished } from "../../backup/summary.js";
import { IbackupError } from "../../core/errors.js";
import { flushFolder, makePrivateFolder } from "../../core/files.js";
import { flushAll } from "../disk/flush.js";
import {
  checksumFileIn,
  newRecord,
  readRecords,
  recordFolder,
  type SnapshotOrigin,
  writeRecord,
} from "../records.js";
import { pinIfShrunk, type Shrinkage } from "../shrinkage.js";
import { type Snapshot, toSnapshot } from "../snapshots.js";
import type { Staging } from "../staging/staging.js";
import { Folder } from "../staging/view.js";
import { assemble } from "./assemble.js";
import { commit, nextFolder } from "./commit.js";
import { fitsInPlace, PlanWriter, planInPlace } from "./plan.js";
import { type Tally, writeChecksums } from "./tally.js";

export interface Published extends Pick<Tally, "reusedFiles" | "reusedBytes" | "unchangedFiles"> {
  snapshot: Snapshot;
  /** Whether it was built without the backup before it. */
  full: boolean;
  /** The snapshot that was pinned because this one is so much smaller. */
  pinnedPrevious: Shrinkage | undefined;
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

  const records = readRecords(layout);
  const draft = newRecord(staging.top, origin, records, date);
  const folder = recordFolder(layout, draft.id);
  makePrivateFolder(folder);
  const { files, size, addedBytes, ...origins } = writeChecksums(staging, top, checksumFileIn(folder));
  const record = { ...draft, files, size, addedBytes };

  const previous = records.published;
  const pinnedPrevious = pinIfShrunk(layout, previous ?? records.kept[0], record);
  // Without links a snapshot costs a whole copy, which only a pin is worth.
  const keep = hardLinks || pinnedPrevious !== undefined || (previous?.pinReason ?? null) !== null;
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
    previous: previous ? { id: previous.id, status: previous.fingerprint.status, keep } : null,
  });
  return {
    ...origins,
    snapshot: toSnapshot(layout, record, layout.published),
    full: top.base === undefined,
    pinnedPrevious,
  };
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
