import { isDeepStrictEqual } from "node:util";
import { messageOf } from "../core/errors.js";
import { ifReadable } from "../core/files.js";
import type { FileFacts } from "./backup-tree.js";
import { Checksums, type Recorded } from "./checksums.js";
import { inspect, recordedSnapshots, soundChecksums } from "./health/inspect.js";
import { repairFiles } from "./health/repair.js";
import { moveToTrash } from "./housekeeping.js";
import type { PhoneLayout } from "./layout.js";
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

export interface PruneRequest {
  /** For this once. */
  given?: RetentionPolicy | undefined;
  /** The owner's lasting policy. Without either, the one in the store applies. */
  configured?: RetentionPolicy | undefined;
  /** In place of a policy: remove the snapshots that are not encrypted. */
  unencrypted?: boolean | undefined;
}

export const storedPolicy = (layout: PhoneLayout): RetentionPolicy =>
  allOf(readRecords(layout)).find(({ retention }) => retention)?.retention ?? DEFAULT_RETENTION;

/** Keeps the policy for a later pull that has none. One that was only given can make it keep more, never less. */
export function storePolicy(layout: PhoneLayout, { given, configured }: PruneRequest): void {
  const [newest] = allOf(readRecords(layout));
  const stored = storedPolicy(layout);
  const lasting = configured ?? stored;
  const retention = widest(lasting, given ?? lasting);
  if (newest && !newest.fault && !isDeepStrictEqual(retention, widest(stored, stored)))
    writeRecord(recordFolder(layout, newest.id), { ...newest, retention });
}

export function verdictsOf(
  layout: PhoneLayout,
  { given, configured, unencrypted }: PruneRequest,
): Verdict<Snapshot>[] {
  if (!unencrypted) return applyRetention(listSnapshots(layout), given ?? configured ?? storedPolicy(layout));
  return applyRetention(listSnapshots(layout), {}).map((verdict) =>
    verdict.encrypted ? { ...verdict, keep: true, reasons: ["encrypted"] } : verdict,
  );
}

/** As `verdictsOf`, having made sure that no snapshot goes while it has the only good copy of a file. */
export function checkedVerdicts(layout: PhoneLayout, request: PruneRequest): Verdict<Snapshot>[] {
  const checked = new Set<string>();
  for (let isMended = false; ; ) {
    const verdicts = verdictsOf(layout, request);
    if (verdicts.every(({ keep }) => keep)) return verdicts;
    if (!isMended && verdicts.some(({ damage }) => damage)) {
      repairFiles(layout);
      isMended = true;
      continue;
    }
    // Damage that an older snapshot shares is in the pruned ones too. So only the oldest that stays is read,
    // and only where it differs from the next that goes.
    const position = verdicts.findLastIndex(({ keep, damage, finished }) => keep && finished && !damage);
    const [stays, goes] = [
      verdicts[position],
      verdicts.slice(position).find(({ keep, damage }) => !keep && !damage),
    ];
    if (!stays || !goes || checked.has(stays.id)) return verdicts;
    checked.add(stays.id);
    isMended = false;
    const recorded = recordedSnapshots(layout);
    const [witness, older] = [stays, goes].map(({ path }) => recorded.find((each) => each.path === path));
    if (!witness || !older || isSoundBeside(layout, witness, older)) return verdicts;
  }
}

const isSameFile = (a: FileFacts | undefined, b: FileFacts): boolean =>
  a?.sha256 === b.sha256 && a.modifiedMs === b.modifiedMs;

function isSoundBeside(layout: PhoneLayout, witness: Recorded, older: Recorded): boolean {
  const [own, others] = [soundChecksums(layout, witness), ifReadable(() => new Checksums(layout, older))];
  const read = (folder: string) => {
    const shared = folder === "" ? undefined : others?.listed(folder);
    return (name: string, facts: FileFacts): boolean => !isSameFile(shared?.get(name), facts);
  };
  return own !== undefined && inspect(layout, witness, own, read).length === 0;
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
