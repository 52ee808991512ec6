import type { VerifyCheck, VerifyReport } from "../../backup/verify/verify-report.js";
import { formatBytes, formatCount } from "../../core/units.js";
import { oneLine, printLines } from "../terminal/output.js";

const CHECK_TITLES: Readonly<Record<VerifyCheck["name"], string>> = {
  structure: "Structure",
  manifest: "Manifest and presence of files",
  decryption: "Keys and padding",
  digests: "The phone's digests (SHA-1)",
  checksums: "ibackup's checksums (SHA-256)",
};

const SKIP_REASONS: Readonly<Record<NonNullable<VerifyCheck["skipped"]>, string>> = {
  "needs-password": "it needs the backup password",
  damaged: "the damage below prevents it",
  "not-encrypted": "the backup is not encrypted",
  "decrypted-copy": "they do not apply to a decrypted copy",
  "not-recorded": "only backups that ibackup pulled have them",
};

export function printVerifyReport(report: VerifyReport, title: string): Promise<void> {
  return printLines([...lines(report, title)].map(oneLine));
}

function* lines(
  { checks, problems, warnings, repair, unprovenFiles, bytesRead }: VerifyReport,
  title: string,
): Generator<string> {
  const skipped = (name: VerifyCheck["name"]): VerifyCheck["skipped"] | undefined =>
    checks.find((check) => check.name === name)?.skipped;
  yield title;
  for (const { name, files, skipped: reason } of checks) {
    const outcome = reason
      ? `skipped: ${SKIP_REASONS[reason]}`
      : `checked${files === null ? "" : `, ${formatCount(files, "file")}`}`;
    yield `  ${CHECK_TITLES[name].padEnd(32)}${outcome}`;
  }
  for (const { message } of warnings) yield `Warning: ${message}`;
  for (const { message } of problems) yield `Damage: ${message}`;
  const locked = skipped("manifest") === "needs-password";
  if (problems.length > 0) {
    yield `The backup is damaged: ${formatCount(problems.length, "problem")}.`;
    if (locked) yield "To see the files' real names, run this again with BACKUP_PASSWORD or --password-file.";
    yield `To repair: ${repair}`;
  } else if (locked && skipped("checksums")) {
    yield "No damage found in the structure. The files were not checked: set BACKUP_PASSWORD or pass --password-file.";
  } else {
    yield `No damage found (${formatBytes(bytesRead)} read).`;
    if (unprovenFiles)
      yield `A changed byte would go unnoticed in ${formatCount(unprovenFiles, "file")} without a digest or checksum.`;
  }
}
