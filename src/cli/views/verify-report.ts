import { verdictOf } from "../../backup/verify/verdict.js";
import type { VerifyCheck, VerifyReport } from "../../backup/verify/verify-report.js";
import { formatCount } from "../../core/units.js";
import { oneLine, printLines, printVerbatim } from "../terminal/output.js";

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
  "not-recorded": "only a pull records them",
  unsupported: "ibackup cannot read this format's records",
};

export function printVerifyReport(report: VerifyReport, title: string): Promise<void> {
  printVerbatim(oneLine(title));
  const checks = report.checks.map(({ name, files, skipped }) => {
    const outcome = skipped
      ? `skipped: ${SKIP_REASONS[skipped]}`
      : `checked${files === null ? "" : `, ${formatCount(files, "file")}`}`;
    return `  ${CHECK_TITLES[name].padEnd(32)}${outcome}`;
  });
  return printLines([...checks, ...verdictOf(report)].map(oneLine), { prose: true });
}
