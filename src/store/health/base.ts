import { isPayload } from "../../backup/shape.js";
import { regularFileStats } from "../../backup/stored-file.js";
import { ifReadable } from "../../core/files.js";
import type { PhoneLayout } from "../layout.js";
import type { SnapshotRecord } from "../record-file.js";
import { inspect, soundChecksums } from "./inspect.js";

/**
 * Checks the published backup before a phone builds on it: its records and manifests whole, and the size of
 * each payload. False if only a full backup can follow. Other damage is remembered, and carried on.
 */
export function canBuildOn(layout: PhoneLayout, record: SnapshotRecord): boolean {
  const snapshot = { record, path: layout.published };
  const checksums = soundChecksums(layout, snapshot);
  if (!checksums) return false;
  const faults = inspect(layout, snapshot, checksums, (_, name) => !isPayload(name));
  return faults.every(
    ({ path }) =>
      // Each pull writes its own.
      path === "Info.plist" ||
      (path !== null && isPayload(path) && ifReadable(() => regularFileStats(`${snapshot.path}/${path}`))),
  );
}
