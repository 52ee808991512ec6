import type { PhoneLayout } from "./layout.js";
import { recordFolder, type SnapshotRecord, writeRecord } from "./records.js";

/** A backup with less than this share of the previous one's bytes or files may be of a wiped phone. */
const SHRUNK_SHARE = 0.5;

export interface Extent {
  files: number;
  size: number;
}

export interface Shrinkage {
  /** The snapshot from before, which is now pinned. */
  id: string;
  before: Extent;
  after: Extent;
}

export function pinIfShrunk(
  layout: PhoneLayout,
  before: SnapshotRecord | undefined,
  after: Extent,
): Shrinkage | undefined {
  if (!before || (after.size >= before.size * SHRUNK_SHARE && after.files >= before.files * SHRUNK_SHARE))
    return undefined;
  if (before.pinReason === null) {
    writeRecord(recordFolder(layout, before.id), {
      ...before,
      pinReason: "the next backup was much smaller",
    });
  }
  return { id: before.id, before, after };
}
