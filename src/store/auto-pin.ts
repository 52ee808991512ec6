// Pins the snapshot that a newer one cannot stand in for.
import type { PhoneLayout } from "./layout.js";
import { type SnapshotRecord, writeRecord } from "./record-file.js";
import { recordFolder } from "./records.js";

/** A backup with less than this share of the largest recent one's bytes or files may be of a wiped phone. */
const SHRUNK_SHARE = 0.5;
/** Counted back from the previous backup. */
const RECENT_MS = 90 * 86_400_000;

export interface Extent {
  files: number;
  size: number;
}

export interface AutoPins {
  shrinkage?: { id: string; before: Extent; after: Extent } | undefined;
  /** The last encrypted snapshot, if the next backup is not encrypted. */
  lastEncrypted?: string | undefined;
  /** A pinned snapshot that another tool has written over. Its pin passes to that tool's backup. */
  overwritten?: string | undefined;
  /** For the next backup's record. */
  peak?: SnapshotRecord["peak"];
}

/** `earlier` is newest first. */
export function pinEarlier(
  layout: PhoneLayout,
  earlier: readonly SnapshotRecord[],
  next: Pick<SnapshotRecord, "files" | "size" | "encrypted" | "sequence">,
): AutoPins {
  const [previous] = earlier;
  if (!previous) return {};
  const pin = (record: SnapshotRecord, pinReason: string): string => {
    if (record.pinReason === null) writeRecord(recordFolder(layout, record.id), { ...record, pinReason });
    return record.id;
  };
  const since = previous.peak?.since ?? 0;
  const isRecent = (atMs: number): boolean => previous.date.getTime() - atMs <= RECENT_MS;
  const recent = earlier.filter(
    (each) => each === previous || (each.sequence >= since && isRecent(each.date.getTime())),
  );
  const extents = recent.map(({ files, size, date }) => ({ files, size, atMs: date.getTime(), since }));
  if (previous.peak && isRecent(previous.peak.atMs)) extents.push(previous.peak);

  const measure = (["size", "files"] as const).find((key) =>
    extents.some((each) => next[key] < each[key] * SHRUNK_SHARE),
  );
  const largest = <T extends Extent>(items: T[]): T =>
    items.reduce((a, b) => (b[measure ?? "size"] > a[measure ?? "size"] ? b : a));
  const lastEncrypted =
    previous.encrypted && !next.encrypted ? pin(previous, "the last encrypted backup") : undefined;
  if (!measure) return { lastEncrypted, peak: largest(extents) };
  const id = pin(largest(recent), "a later backup was much smaller");
  // The owner has been told, so the smaller size is the measure from here on.
  const peak = { files: 0, size: 0, atMs: 0, since: next.sequence };
  return { lastEncrypted, peak, shrinkage: { id, before: largest(extents), after: next } };
}
