// What the commands that read a backup's files have in common.

import { type Backup, openBackup } from "../../backup/backup.js";
import type { RecordedChecksum } from "../../backup/checksums.js";
import type { FileFilter } from "../../backup/file-filter.js";
import type { JobOptions } from "../../backup/job.js";
import { PRESETS, type Preset } from "../../backup/presets.js";
import type { BackupProblem } from "../../backup/problems.js";
import { messageOf } from "../../core/errors.js";
import { formatCount, formatNumber } from "../../core/units.js";
import { recordedChecksums } from "../../store/checksums.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import { OUTCOME } from "../exit-codes.js";
import { interruptSignal } from "../terminal/interrupt.js";
import { note, oneLine, warn } from "../terminal/output.js";
import { type PasswordArguments, withPassword } from "../terminal/passwords.js";

export const FILTER_OPTIONS = {
  domain: { type: "string", array: true, describe: "Only this domain, such as HomeDomain or 'AppDomain-*'" },
  glob: {
    type: "string",
    array: true,
    describe: 'Only paths that match, such as "*.jpg" or "Media/DCIM/**"',
  },
  preset: {
    type: "string",
    array: true,
    describe: `Only ${Object.keys(PRESETS)
      .join(", ")
      .replace(/, (?=\w+$)/, " or ")}`,
  },
} as const;

export const FILTER_DETAILS =
  "Filters ignore letter case and can be repeated. A --glob without a slash is matched against the file's name, in any folder.";

export function filterOf(
  args: Partial<Record<keyof typeof FILTER_OPTIONS, string[] | undefined>>,
): FileFilter {
  const presets = args.preset?.flatMap((names) => names.split(",")).map((name) => name.trim().toLowerCase());
  // The names are checked where the filter is used, as they are for the library.
  return { domain: args.domain, glob: args.glob, preset: presets as Preset[] | undefined };
}

export function withOpenBackup<T>(
  path: string,
  args: PasswordArguments,
  use: (backup: Backup) => Promise<T>,
): Promise<T> {
  return withPassword(args, async (password) => {
    const backup = await openBackup(path, { password });
    try {
      return await use(backup);
    } finally {
      backup.close();
    }
  });
}

/** The store's checksums of a backup. Damaged ones must not keep anyone from their files, so that is a warning. */
export function* checksumsOf(
  { inStore }: ResolvedBackup,
  onFault: (message: string) => unknown = warn,
): Generator<RecordedChecksum> {
  try {
    if (inStore) yield* recordedChecksums(inStore.layout, inStore.snapshot) ?? [];
  } catch (error) {
    onFault(`The store's checksums cannot be used, so files are not compared with them: ${messageOf(error)}`);
  }
}

/** Runs a job with a progress bar, and stops it cleanly on Ctrl-C. */
export async function withProgress<T>(label: string, run: (job: JobOptions) => Promise<T>): Promise<T> {
  const { Progress } = await import("../terminal/progress.js");
  const bar = new Progress(label);
  let shownAt = Number.NEGATIVE_INFINITY;
  try {
    return await run({
      signal: interruptSignal(),
      onProgress({ files, totalFiles, bytes, totalBytes }) {
        // Formatting numbers for each of a million files would take longer than reading them.
        if (performance.now() - shownAt < 50) return;
        shownAt = performance.now();
        const fraction = Math.max(bytes / (totalBytes || 1), files >= totalFiles ? 1 : 0);
        bar.update({
          fraction,
          bytes,
          detail: `${formatNumber(files)} of ${formatCount(totalFiles, "file")}`,
        });
      },
    });
  } finally {
    bar.stop();
  }
}

export function reportWarnings(warnings: readonly BackupProblem[]): void {
  for (const { message } of warnings) warn(oneLine(message));
}

/** Names each warning and problem on standard error, and gives the exit code. */
export function reportProblems(
  problems: readonly BackupProblem[],
  warnings: readonly BackupProblem[] = [],
): number {
  reportWarnings(warnings);
  if (problems.length === 0) return 0;
  for (const { message } of problems) note(oneLine(message));
  note(
    `The result is incomplete: ${formatCount(problems.length, "problem")}. \`ibackup verify\` says how to repair a backup.`,
  );
  return OUTCOME.partial;
}
