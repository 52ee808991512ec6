import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { isPayload } from "../backup/shape.js";
import { messageOf } from "../core/errors.js";
import { ifReadable } from "../core/files.js";
import { Checksums } from "./checksums.js";
import { compareLinks } from "./disk/inodes.js";
import { inspect, recordedSnapshots, soundChecksums } from "./health/inspect.js";
import { readNote } from "./health/notes.js";
import { repairFiles } from "./health/repair.js";
import { emptyTrash, moveToTrash } from "./housekeeping.js";
import { type PhoneLayout, trashFolder } from "./layout.js";
import { writeRecord } from "./record-file.js";
import { allOf, readRecords, recordFolder } from "./records.js";
import {
  applyRetention,
  DEFAULT_RETENTION,
  type RetentionPolicy,
  type Verdict,
  widest,
} from "./retention.js";
import { listSnapshots, type Snapshot } from "./snapshots.js";
import { keepAsSpare } from "./spare.js";

export interface PruneRequest {
  /** For this once. */
  given?: RetentionPolicy | undefined;
  /** The owner's lasting policy. Without either, the one in the store applies. */
  configured?: RetentionPolicy | undefined;
  /** In place of a policy: remove the snapshots that are not encrypted. */
  unencrypted?: boolean | undefined;
}

const storedPolicy = (layout: PhoneLayout): RetentionPolicy =>
  allOf(readRecords(layout)).find(({ retention }) => retention)?.retention ?? DEFAULT_RETENTION;

/** Keeps the policy for a later pull that has none. One that was only given can make it keep more, never less. */
export function storePolicy(layout: PhoneLayout, { given, configured }: PruneRequest): void {
  const stored = storedPolicy(layout);
  const lasting = configured ?? stored;
  const retention = widest(lasting, given ?? lasting);
  if (isDeepStrictEqual(retention, widest(stored, stored))) return;
  // In every record, since the newest is gone when another tool spoils its backup.
  for (const record of allOf(readRecords(layout)).filter(({ fault }) => !fault))
    writeRecord(recordFolder(layout, record.id), { ...record, retention });
}

/** Damage to a record or a manifest weighs more than that to any number of payloads. */
function harmOf(layout: PhoneLayout, { id, damage }: Snapshot): number {
  if (damage === null) return 0;
  const { faults, more } = readNote(layout, id);
  const isOfPayloads = faults.length > 0 && faults.every(({ path }) => path !== null && isPayload(path));
  return isOfPayloads ? faults.length + more : Number.MAX_SAFE_INTEGER;
}

export function verdictsOf(
  layout: PhoneLayout,
  { given, configured, unencrypted }: PruneRequest,
): Verdict<Snapshot>[] {
  const policy = unencrypted ? {} : (given ?? configured ?? storedPolicy(layout));
  return applyRetention(listSnapshots(layout), policy, (snapshot) => harmOf(layout, snapshot)).map(
    (verdict) =>
      unencrypted && verdict.encrypted ? { ...verdict, keep: true, reasons: ["encrypted"] } : verdict,
  );
}

/** As `verdictsOf`, having made sure that no snapshot goes while it has the only good copy of a file. */
export function checkedVerdicts(layout: PhoneLayout, request: PruneRequest): Verdict<Snapshot>[] {
  const inspected = new Set<string>();
  for (;;) {
    let verdicts = verdictsOf(layout, request);
    if (inspected.size === 0 && verdicts.every(({ keep }) => keep)) return verdicts;
    if (verdicts.some(({ damage }) => damage) && repairFiles(layout).files > 0)
      verdicts = verdictsOf(layout, request);
    // Damage that an older snapshot shares is in the pruned ones too. So of the soundest that stay only the
    // oldest is read, and only where it differs from the next that goes.
    const least = Math.min(...verdicts.map((each) => (each.finished ? harmOf(layout, each) : Infinity)));
    const soundest = verdicts.filter((each) => each.finished && harmOf(layout, each) === least);
    const position = soundest.findLastIndex(({ keep }) => keep);
    const recorded = recordedSnapshots(layout);
    const [stays, goes] = [0, 1].map((step) =>
      recorded.find(({ path }) => path === soundest[position + step]?.path),
    );
    if (!stays || !goes || inspected.has(stays.path)) return verdicts;
    inspected.add(stays.path);
    const checksums = soundChecksums(layout, stays);
    let compared: { folder: string; shared: Map<string, boolean> | undefined } | undefined;
    const isOwn = (folder: string, name: string): boolean => {
      if (compared?.folder !== folder)
        compared = {
          folder,
          shared: ifReadable(() => compareLinks(join(stays.path, folder), join(goes.path, folder))),
        };
      return !compared.shared?.get(name);
    };
    if (checksums && inspect(layout, stays, checksums, isOwn).length === 0) return verdicts;
  }
}

/** Gives why, for each that has to stay. */
export function trashSnapshots(
  layout: PhoneLayout,
  ids: readonly string[],
): { id: string; reason: string }[] {
  return ids.flatMap((id) => {
    try {
      moveToTrash(layout, id);
      return [];
    } catch (error) {
      return { id, reason: `It could not be removed (${messageOf(error)}).` };
    }
  });
}

/** Empties the trash, the spare too unless the snapshot `spareId` is to be the new one. Gives what could not go. */
export async function deletePruned(layout: PhoneLayout, spareId: string | undefined): Promise<string[]> {
  // A tree that cannot be kept is deleted, and that says what is wrong with it.
  if (spareId !== undefined)
    await keepAsSpare(layout, join(trashFolder(layout, spareId), layout.udid)).catch(() => {});
  return emptyTrash(layout, { spareToo: spareId === undefined });
}

/** The bytes that only the snapshots which `policy` removes take up. */
export function reclaimableBytes(layout: PhoneLayout, policy: RetentionPolicy): number {
  const going = new Set(
    verdictsOf(layout, { given: policy }).flatMap(({ keep, path }) => (keep ? [] : path)),
  );
  const lists = recordedSnapshots(layout)
    .map((snapshot) => ({
      goes: going.has(snapshot.path),
      list: ifReadable(() => new Checksums(layout, snapshot)),
    }))
    .sort((a, b) => Number(a.goes) - Number(b.goes));
  let bytes = 0;
  for (const folder of new Set(lists.flatMap(({ goes, list }) => (goes && list?.folders) || []))) {
    const seen = new Set<string>();
    for (const { goes, list } of lists) {
      for (const [name, { sha256, modifiedMs, size }] of list?.listed(folder) ?? []) {
        const file = `${name} ${sha256} ${modifiedMs}`;
        if (goes && (folder === "" || !seen.has(file))) bytes += size;
        seen.add(file);
      }
    }
  }
  return bytes;
}
