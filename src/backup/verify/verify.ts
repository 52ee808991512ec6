import { hasCode } from "../../core/errors.js";
import { JobMeter, type JobOptions, watchForNewBackup } from "../job.js";
import type { ClassKeys } from "../keys/class-keys.js";
import { keybagDamage } from "../keys/keybag.js";
import type { Unlocker } from "../keys/unlocker.js";
import { problemOf } from "../problems.js";
import { BackupReader } from "../reader.js";
import { FileChecks } from "./check-files.js";
import { PayloadChecker, type RecordedChecksum } from "./check-payload.js";
import { checkPlists, type Findings } from "./check-plists.js";
import { repairAdvice, type VerifyCheck, type VerifyReport } from "./verify-report.js";

export interface VerifyFolderOptions extends JobOptions {
  /** Without a password, the checks that need one are skipped. */
  unlocker: Unlocker;
  checksums?: Iterable<RecordedChecksum> | undefined;
  /** Shared between snapshots, so that their common files are read once. */
  checker?: PayloadChecker | undefined;
  /** Read no file's content. */
  quick?: boolean | undefined;
}

/** Runs every check that is possible, and reports damage instead of throwing it. A wrong password throws. */
export async function verifyFolder(folder: string, options: VerifyFolderOptions): Promise<VerifyReport> {
  const throwIfReplaced = watchForNewBackup(folder);
  const findings: Findings = { problems: [], warnings: [] };
  const meter = new JobMeter(options);
  const checker = options.quick ? undefined : (options.checker ?? new PayloadChecker({ remember: false }));
  const files = new FileChecks(findings, meter, checker);
  checkPlists(folder, findings);
  for (const checksum of options.checksums ?? []) {
    files.expectChecksum(checksum);
    meter.expect(checksum.size);
    await meter.breathe();
  }

  const { reader, keys, obstacle } = await openAsFarAsPossible(folder, options.unlocker, findings);
  try {
    if (reader) {
      reader.manifest.check((problem) => findings.problems.push(problem));
      if (!options.checksums) await meter.expectFiles(reader.entries(() => {}));
      await files.listed(reader, keys);
    } else if (obstacle === "needs-password") {
      await files.blockLengths(folder);
    }
    await files.unlisted(folder);
  } finally {
    reader?.close();
  }
  throwIfReplaced();

  const { covered } = files;
  const check = (
    name: VerifyCheck["name"],
    count: number | null,
    skipped?: VerifyCheck["skipped"],
  ): VerifyCheck => ({ name, files: skipped ? null : count, skipped: skipped ?? null });
  const unlisted = reader ? undefined : obstacle;
  const checks = [
    check("structure", null),
    check("manifest", covered.files, unlisted),
    check("decryption", covered.decryption, keys ? undefined : (obstacle ?? "not-encrypted")),
    check(
      "digests",
      covered.digests,
      unlisted ?? (reader?.protection === "decrypted" ? "decrypted-copy" : undefined),
    ),
    check("checksums", covered.checksums, options.checksums ? undefined : "not-recorded"),
  ];
  return {
    path: folder,
    ok: findings.problems.length === 0,
    checks,
    unprovenFiles: reader ? covered.files - covered.contents : null,
    bytesRead: meter.progress.bytes,
    ...findings,
    repair: repairAdvice(findings.problems),
  };
}

interface Access {
  reader?: BackupReader;
  keys?: ClassKeys | undefined;
  obstacle?: "needs-password" | "damaged";
}

async function openAsFarAsPossible(
  folder: string,
  unlocker: Unlocker,
  { problems }: Findings,
): Promise<Access> {
  const access: Access = {};
  try {
    access.reader = await BackupReader.open(folder, unlocker);
    access.keys = await access.reader.unlock();
    const damaged = access.keys?.damagedClasses ?? [];
    if (damaged.length > 0)
      problems.push(keybagDamage(`the key of class ${damaged.join(", ")} does not unwrap`).problem);
  } catch (error) {
    if (!hasCode(error, "PASSWORD_REQUIRED", "BACKUP_DAMAGED")) {
      access.reader?.close();
      throw error;
    }
    access.obstacle = error.code === "PASSWORD_REQUIRED" ? "needs-password" : "damaged";
    if (access.obstacle === "damaged") problems.push(problemOf(error));
  }
  return access;
}
