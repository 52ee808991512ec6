import { formatBytes, formatCount } from "../../core/units.js";
import type { PhoneLayout } from "../../store/layout.js";
import type { Extent, Shrinkage } from "../../store/shrinkage.js";
import type { StagedBackup } from "../../store/staged-backup.js";
import type { StoreState } from "../../store/worker.js";
import type { JobEvent, JobOptions } from "../events.js";

export interface StoreOptions {
  /** The store. Default: IBACKUP_DIR, else the platform's data folder. */
  dir?: string | undefined;
}

/** Opens a phone's part of the store for writing, and tells the person what other tools left there. */
export async function openStore(
  staged: StagedBackup,
  layout: PhoneLayout,
  { onEvent, newStore }: JobOptions & { newStore?: boolean | undefined },
): Promise<StoreState> {
  const state = await staged.open(layout, newStore);
  if (state.setAside) {
    const { reason, movedTo } = state.setAside;
    const message = `The backup in ${layout.published} was broken: ${reason}. It is set aside in ${movedTo}, and the next backup is a full one.`;
    onEvent?.({ event: "warning", message });
  }
  if (state.shrinkage) onEvent?.(shrinkageWarning(state.shrinkage));
  if (state.needsAdopting) {
    onEvent?.({
      event: "notice",
      message: `Adopting the backup that another tool left in ${layout.published}.`,
    });
    onEvent?.({ event: "state", state: "checking" });
  }
  return state;
}

export function shrinkageWarning({ id, before, after }: Shrinkage): JobEvent {
  const measure = ({ size, files }: Extent): string =>
    `${formatBytes(size)} in ${formatCount(files, "file")}`;
  const message = `The newest backup (${measure(after)}) is much smaller than the one before (${measure(before)}), as after wiping a phone. Snapshot ${id} is pinned, so it will not be pruned.`;
  return { event: "warning", message };
}
