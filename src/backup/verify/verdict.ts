import { formatBytes, formatCount } from "../../core/units.js";
import type { VerifyCheck, VerifyReport } from "./verify-report.js";

const GIVE_PASSWORD = "set BACKUP_PASSWORD or pass --password-file";
const FILES_UNCHECKED = `The files were not checked: ${GIVE_PASSWORD}.`;

/** What a check has found, as sentences: the warnings, the damage, and what that comes to. */
export function* verdictOf({
  checks,
  problems,
  warnings,
  repair,
  unprovenFiles,
  bytesRead,
}: VerifyReport): Generator<string> {
  const skipped = (name: VerifyCheck["name"]): VerifyCheck["skipped"] | undefined =>
    checks.find((check) => check.name === name)?.skipped;
  for (const { message } of warnings) yield `Warning: ${message}`;
  for (const { message } of problems) yield `Damage: ${message}`;
  const locked = skipped("manifest") === "needs-password";
  if (problems.length > 0) {
    yield `The backup is damaged: ${formatCount(problems.length, "problem")}.`;
    if (locked) yield "To see the files' real names, run this again with BACKUP_PASSWORD or --password-file.";
    yield `To repair: ${repair}`;
  } else if (locked && skipped("checksums")) {
    yield `No damage found in the structure. ${FILES_UNCHECKED}`;
  } else {
    const doubts =
      warnings.length > 0 ? `, but see the ${formatCount(warnings.length, "warning")} above` : "";
    yield `No damage found (${formatBytes(bytesRead)} read)${doubts}.`;
    yield* gapsOf({ checks, unprovenFiles });
  }
}

/** What a check that found nothing has not shown. */
export function* gapsOf({
  checks,
  unprovenFiles,
}: Pick<VerifyReport, "checks" | "unprovenFiles">): Generator<string> {
  const locked = checks.some(({ name, skipped }) => name === "manifest" && skipped === "needs-password");
  if (locked && unprovenFiles === null) yield FILES_UNCHECKED;
  if (!unprovenFiles) return;
  const files = formatCount(unprovenFiles, "file");
  yield locked
    ? `No pull received ${files}, so older damage there, or a missing file, would go unnoticed: ${GIVE_PASSWORD}.`
    : `A changed byte would go unnoticed in ${files} without a digest or checksum from a pull.`;
}
