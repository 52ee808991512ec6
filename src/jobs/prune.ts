import type { PhoneLayout } from "../store/layout.js";
import type { PruneRequest } from "../store/pruning.js";
import type { Verdict } from "../store/retention.js";
import type { Snapshot } from "../store/snapshots.js";
import type { StagedBackup } from "../store/staged-backup.js";
import { indexBeforePruning } from "./message-index/client.js";

export interface PruneOptions extends PruneRequest {
  /** Whether a snapshot's messages must be in the index before it goes. Default: true. */
  index?: boolean | undefined;
  indexAttachments?: boolean | undefined;
  password?: string | undefined;
  /** Keep the links that the next pull can use. They hold no data but the newest backup's. */
  keepSpare?: boolean | undefined;
  signal?: AbortSignal | undefined;
}

export interface Pruned {
  verdicts: Verdict<Snapshot>[];
  /** What did not go as the policy says. */
  warnings: string[];
}

/** Removes the snapshots that no rule keeps, from a store that is open. One that cannot go stops no other. */
export async function prune(
  store: StagedBackup,
  layout: PhoneLayout,
  options: PruneOptions,
): Promise<Pruned> {
  const { given, configured, unencrypted } = options;
  const planned = await store.call("planPruning", { given, configured, unencrypted });
  const going = planned.flatMap(({ id, keep }) => (keep ? [] : id)).reverse();
  const unindexed =
    going.length > 0 && options.index !== false ? await indexBeforePruning(layout, going, options) : [];
  const held = unindexed.filter(({ hold }) => hold);
  const free = going.filter((id) => !held.some((each) => each.id === id));
  const stuck = [...held, ...(await store.call("trashSnapshots", free))];
  const verdicts = planned.map((verdict) => {
    const reason = stuck.find(({ id }) => id === verdict.id)?.reason;
    return reason === undefined ? verdict : { ...verdict, keep: true, reasons: [reason] };
  });
  const warnings = stuck.map(({ id, reason }) => `Snapshot ${id} was not pruned. ${reason}`);
  const lost = unindexed.flatMap(({ id, reason, hold }) =>
    hold ? [] : `Snapshot ${id} was pruned, though the index does not have all of it. ${reason}`,
  );
  // The newest that goes has the most in common with the next backup.
  const spare = options.keepSpare ? verdicts.find(({ keep }) => !keep) : undefined;
  return { verdicts, warnings: [...warnings, ...lost, ...(await store.call("deletePruned", spare?.id))] };
}
