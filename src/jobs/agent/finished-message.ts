import { formatBytes, formatCount, formatDuration } from "../../core/units.js";
import type { PullResult } from "../pull/pull.js";

const OF_A_KIND = 2;

/** Warnings that come for each file or snapshot begin alike. They are cut short, so that they crowd out no other. */
export function finishedMessage(
  name: string,
  {
    receivedFiles,
    receivedBytes,
    durationMs,
    only,
  }: Pick<PullResult, "receivedFiles" | "receivedBytes" | "durationMs" | "only">,
  warnings: readonly string[],
): string {
  const counts = new Map<string, number>();
  const told = warnings.filter((warning) => {
    const kind = (warning.match(/[a-z]+/gi) ?? []).slice(0, 3).join(" ");
    const earlier = counts.get(kind) ?? 0;
    counts.set(kind, earlier + 1);
    return earlier < OF_A_KIND;
  });
  const untold = warnings.length - told.length;
  const received = `${formatCount(receivedFiles, "file")} (${formatBytes(receivedBytes)}) received`;
  return [
    `${only ? `The messages of ${name} are copied, which is not a backup` : `${name} is backed up`}: ${received} in ${formatDuration(durationMs)}.`,
    ...told,
    ...(untold > 0 ? [`The log has ${formatCount(untold, "more warning")} like these.`] : []),
  ].join(" ");
}
