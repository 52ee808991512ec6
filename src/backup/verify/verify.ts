import { collectChecksums, type RecordedChecksum, wasReceived } from "../checksums.js";
import { JobMeter, type JobOptions } from "../job.js";
import type { Unlocker } from "../keys/unlocker.js";
import { layersOf } from "../layers.js";
import { sealedRecords } from "../manifest/old-formats.js";
import { type BackupProblem, backupProblem, type ReadReport } from "../problems.js";
import type { Wanted } from "../wanted.js";
import { BackupWatch } from "../watch.js";
import { damageBehind, openAsFarAsPossible } from "./access.js";
import { FileChecks } from "./check-files.js";
import { checkTopLevel } from "./check-manifest.js";
import { type Checker, PayloadChecker } from "./check-payload.js";
import { checkPlists } from "./check-plists.js";
import { repairAdvice, type VerifyCheck, type VerifyReport } from "./verify-report.js";

export interface VerifyFolderOptions extends JobOptions {
  /** Without a password, the checks that need one are skipped. */
  unlocker: Unlocker;
  checksums?: Iterable<RecordedChecksum> | undefined;
  /** Shared between snapshots, so that their common files are read once. */
  checker?: Checker | undefined;
  /** Read no file's content. Of a checksum, only the size is compared. */
  quick?: boolean | undefined;
  /** What the bytes are checked for. Neither needs iOS 10.0's records, and a restore must suit a phone too. */
  purpose?: "restore" | "archive" | undefined;
  /** For a messages-only copy: the files that it must have. */
  only?: Wanted | undefined;
}

/** Runs every check that is possible, and reports damage instead of throwing it. A wrong password throws. */
export async function verifyFolder(folder: string, options: VerifyFolderOptions): Promise<VerifyReport> {
  const watch = new BackupWatch(folder);
  const report = await watch.explaining(() => verify(folder, options, watch));
  watch.check();
  return report;
}

async function verify(
  folder: string,
  options: VerifyFolderOptions,
  watch: BackupWatch,
): Promise<VerifyReport> {
  const { unlocker, quick, purpose, only } = options;
  const forPhone = purpose === "restore";
  const findings: ReadReport = { problems: [], warnings: [] };
  const meter = new JobMeter(options);
  const layers = layersOf(folder);
  const plists = checkPlists(layers.top, findings, only !== undefined);
  const checksums = await collectChecksums(options.checksums ?? [], meter);
  const hasChecksums = checksums.size > 0;
  const isKeybagRecorded = wasReceived(checksums.get("Manifest.plist"));
  for (const { size } of checksums.values()) meter.expect(size);
  const checker = quick ? undefined : (options.checker ?? new PayloadChecker({ remember: false }));
  const files = new FileChecks({ findings, meter, checker, checksums, forPhone, only });

  const opening = { unlocker, layers, checksums, watch, alone: forPhone, namesSuffice: true };
  const access = await openAsFarAsPossible(folder, opening, findings.problems);
  const { reader, obstacle } = access;
  const sealed = reader?.manifest.sealed === true;
  const keys = sealed ? undefined : access.keys;
  try {
    if (sealed && !hasChecksums && !purpose) throw sealedRecords();
    checkTopLevel(access, layers, plists, findings, forPhone);
    if (reader) {
      reader.manifest.check((problem) => findings.problems.push(problem), quick);
      if (!hasChecksums) await meter.expectFiles(reader.entries(() => {}));
      await files.listed(reader, keys);
    } else if (obstacle === "needs-password") {
      await files.locked(folder, layers.unfinished !== undefined);
    }
  } catch (error) {
    findings.problems.push(await damageBehind(error, { layers, checksums }));
  } finally {
    reader?.close();
  }
  await files.unlisted(folder);

  const unchecked = (message: string): unknown => findings.warnings.push(backupProblem("unchecked", message));
  if (sealed)
    unchecked(
      "The records of an encrypted backup of iOS 10.0 cannot be read, so its files' keys, sizes and digests were not checked.",
    );
  if (obstacle === "needs-password" && hasChecksums && !isKeybagRecorded)
    unchecked(
      "Manifest.plist has no checksum from a pull, so only the password can show that its keybag is sound.",
    );

  const { covered } = files;
  const check = (
    name: VerifyCheck["name"],
    count: number | null,
    skipped?: VerifyCheck["skipped"],
  ): VerifyCheck => ({ name, files: skipped ? null : count, skipped: skipped ?? null });
  const unlisted = reader ? undefined : obstacle;
  const unread = sealed ? "unsupported" : undefined;
  const checks = [
    check("structure", null),
    check("manifest", covered.files, unlisted),
    check("decryption", covered.decryption, keys ? undefined : (unread ?? obstacle ?? "not-encrypted")),
    check(
      "digests",
      covered.digests,
      unlisted ?? unread ?? (reader?.protection === "decrypted" ? "decrypted-copy" : undefined),
    ),
    check("checksums", covered.checksums, hasChecksums ? undefined : "not-recorded"),
  ];
  // Two checks can come upon the same fault.
  const problems = [
    ...new Map(
      findings.problems.map((problem): [string, BackupProblem] => [problem.message, problem]),
    ).values(),
  ];
  return {
    path: folder,
    ok: problems.length === 0,
    checks,
    unprovenFiles:
      reader || (hasChecksums && obstacle === "needs-password") ? covered.files - covered.contents : null,
    bytesRead: meter.progress.bytes,
    problems,
    warnings: findings.warnings,
    repair: repairAdvice(problems),
  };
}
