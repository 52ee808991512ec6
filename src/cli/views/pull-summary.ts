import { formatBytes, formatCount, formatDuration } from "../../core/units.js";
import type { PullResult } from "../../jobs/pull/pull.js";
import { oneLine, print } from "../terminal/output.js";
import { printFields } from "../terminal/table.js";

const amount = (files: number, bytes: number): string =>
  `${formatCount(files, "file")}, ${formatBytes(bytes)}`;

export function printPullSummary(result: PullResult): void {
  const { reusedFiles, pruned, only } = result;
  const kind = `${result.full ? "full" : "incremental"}, ${result.encrypted ? "encrypted" : "not encrypted"}`;
  print(
    `${only ? "Copied the messages of" : "Backed up"} ${oneLine(result.deviceName ?? result.udid)} in ${formatDuration(result.durationMs)} (${kind}).${only ? " This is not a backup, and cannot be restored." : ""}`,
  );
  printFields([
    ["  Received", amount(result.receivedFiles, result.receivedBytes)],
    [
      "  Reused",
      reusedFiles > 0 ? `${amount(reusedFiles, result.reusedBytes)}, from an interrupted pull` : null,
    ],
    [only ? "  Kept" : "  Backup", amount(result.files, result.size)],
    ["  Folder", result.path],
    ["  Snapshot", only ? null : result.snapshotId],
    ["  Pruned", pruned.length > 0 ? pruned.join(", ") : null],
    ["  DAMAGE", result.damage[0] === undefined ? null : oneLine(result.damage[0])],
  ]);
}
