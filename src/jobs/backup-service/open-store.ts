import { formatBytes, formatCount } from "../../core/units.js";
import type { AutoPins, Extent } from "../../store/auto-pin.js";
import type { PhoneLayout } from "../../store/layout.js";
import { isCopyDamage } from "../../store/messages-copy.js";
import type { StagedBackup } from "../../store/staged-backup.js";
import type { StoreState } from "../../store/worker.js";
import type { JobOptions } from "../events.js";

const MAX_NAMED = 5;

export interface StoreOptions {
  /** The store. Default: IBACKUP_DIR, else the platform's data folder. */
  dir?: string | undefined;
}

/** Opens a phone's part of the store for writing, and tells the person of damage and of what other tools left. */
export async function openStore(
  staged: StagedBackup,
  layout: PhoneLayout,
  options: JobOptions & { newStore?: boolean | undefined; password?: string | undefined },
): Promise<StoreState> {
  const { onEvent } = options;
  const warn = (message: string): void => onEvent?.({ event: "warning", message });
  await staged.open(layout, options.newStore);
  const { setAside, pins, needsAdopting } = await staged.call("findForeign");
  if (setAside) {
    warn(
      `The backup in ${layout.published} cannot be built on: ${setAside.reason}. It is set aside in ${setAside.movedTo}, and the next backup is a full one.`,
    );
  }
  pinWarnings(pins).forEach(warn);
  if (needsAdopting) {
    onEvent?.({
      event: "notice",
      message: `Adopting the backup that another tool left in ${layout.published}.`,
    });
    onEvent?.({ event: "state", state: "checking" });
  }
  const state = await staged.call("prepare");
  if (needsAdopting && state.newest) {
    const { checkAdopted } = await import("../verify.js");
    const found = await checkAdopted(layout, state.newest, options);
    const more = found.length > MAX_NAMED ? [`\`ibackup verify\` names all ${found.length}.`] : [];
    const cure = "Only `ibackup pull --full` receives unchanged files again.";
    if (found.length > 0)
      warn(["The adopted backup has faults.", ...found.slice(0, MAX_NAMED), ...more, cure].join(" "));
  }
  if (state.damage.length > 0) warn(describeDamage(state.damage));
  return state;
}

/** One message for all that is known of a phone's store. */
export function describeDamage(damage: readonly string[]): string {
  const more =
    damage.length > 1 ? ` \`ibackup status\` names ${formatCount(damage.length - 1, "more fault")}.` : "";
  if (damage.every(isCopyDamage)) return damage.join(" ");
  return `${damage[0]}${more} Run \`ibackup verify --all --repair\`, with --from if you have a copy of the store, or \`ibackup pull --full\`.`;
}

export function pinWarnings({ shrinkage, lastEncrypted, overwritten }: AutoPins): string[] {
  const measure = ({ size, files }: Extent): string =>
    `${formatBytes(size)} in ${formatCount(files, "file")}`;
  const pinned = (id: string): string => `Snapshot ${id} is pinned, so it will not be pruned.`;
  return [
    overwritten !== undefined &&
      `Another tool has written its backup over the pinned snapshot ${overwritten}, which is gone. That backup is pinned in its place.`,
    lastEncrypted !== undefined &&
      `Encryption has been turned off on the phone, so the newest backup can be read by anyone, and lacks saved passwords, Health data and calls. \`ibackup encryption on\` turns it on again. ${pinned(lastEncrypted)}`,
    shrinkage !== undefined &&
      `The newest backup (${measure(shrinkage.after)}) is much smaller than a recent one (${measure(shrinkage.before)}), as after wiping a phone. ${pinned(shrinkage.id)}`,
  ].filter((message) => message !== false);
}
