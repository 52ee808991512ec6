import { basename } from "node:path";
import type { RecordedChecksum } from "../../backup/checksums.js";
import { type PasswordSource, Unlocker } from "../../backup/keys/unlocker.js";
import { type BackupProblem, isAboutStoredFile, type ProblemKind } from "../../backup/problems.js";
import { readBackupPlist } from "../../backup/summary.js";
import { verifyFolder } from "../../backup/verify/verify.js";
import { formatCount } from "../../core/units.js";
import { Checksums, listFault, recordedAt, rewrittenWarning, UNDECIDED } from "../../store/checksums.js";
import type { ResolvedBackup } from "../../store/resolve.js";
import type { JobOptions } from "../events.js";
import { unusable } from "./source.js";

/** Damage that does not stop a phone halfway, so that it is the owner's choice to live with it. */
const BEARABLE: readonly ProblemKind[] = ["checksum-mismatch", "empty", "unpadded-manifest"];

export interface CheckBackupOptions extends JobOptions {
  /** For an encrypted backup: its password, or a function that is called if one is needed. */
  password?: PasswordSource | undefined;
  /** Check that every file is there, without reading them all. */
  quick?: boolean | undefined;
  /** Go on although some files are changed or empty. The phone gets them as they are. */
  allowDamage?: boolean | undefined;
}

export interface CheckedBackup {
  /** In the spelling that opened the keybag. */
  password: string | undefined;
  warnings: string[];
}

/** Throws unless the password opens the backup and its files are sound: a restore that fails halfway leaves a phone unusable. */
export async function checkFiles(
  source: ResolvedBackup,
  password: string | undefined,
  { signal, quick, allowDamage, onEvent }: CheckBackupOptions,
): Promise<CheckedBackup> {
  const { path } = source;
  onEvent?.({ event: "state", state: "checking" });
  const unlocker = new Unlocker(password);
  const receivedEmpty = new Set<string | null>();
  const ofStore: string[] = [];
  const checksums = checksumsOf(source, receivedEmpty, ofStore);
  const report = await verifyFolder(path, { unlocker, checksums, quick, signal, purpose: "restore" });
  // Tools that back up only some files leave empty ones for the rest. What a pull received is as the phone sent it.
  const emptied = report.warnings.filter(({ kind, id }) => kind === "empty" && !receivedEmpty.has(id));
  const problems = [...report.problems.filter((problem) => !concernsInfo(problem)), ...emptied];
  const warnings = [
    ...ofStore,
    ...report.warnings.map(({ message }) => message),
    ...report.problems
      .filter(concernsInfo)
      .map(({ message }) => `${message} Apps may not be queued for reinstalling.`),
  ];
  const [first] = problems;
  const summary = `it has ${formatCount(problems.length, "problem")}. ${first?.message.slice(0, -1)}`;
  const bearable = problems.every(({ kind }) => BEARABLE.includes(kind));
  if (first && bearable)
    warnings.push(...problems.slice(1).flatMap(({ kind, message }) => (kind === "empty" ? [] : message)));
  if (first && bearable && allowDamage) warnings.push(`The backup is damaged: ${summary}.`);
  for (const message of warnings) onEvent?.({ event: "warning", message });
  if (!bearable) throw unusable(path, summary);
  if (first && !allowDamage)
    throw unusable(path, summary, " To restore it with that damage, pass --allow-damage.");
  await unlocker.throwIfRefused();

  if (quick)
    onEvent?.({ event: "notice", message: "This was the quick check: the files' content was not read." });
  else if (report.unprovenFiles) {
    const message = `A changed byte would go unnoticed in ${formatCount(report.unprovenFiles, "file")} without a digest or checksum from a pull.`;
    onEvent?.({ event: "notice", message });
  }
  const keys =
    password === undefined ? undefined : await unlocker.keysFor(readBackupPlist(path, "Manifest.plist"));
  return { password: keys?.password(), warnings };
}

/** The host writes that file, and can do without it. */
const concernsInfo = (problem: BackupProblem): boolean => isAboutStoredFile(problem, "Info.plist");

/** Notes in `receivedEmpty` the ids of the files that the phone itself sent empty, and in `faults` the store's own. */
function* checksumsOf(
  { inStore }: ResolvedBackup,
  receivedEmpty: Set<string | null>,
  faults: string[],
): Generator<RecordedChecksum> {
  const recorded = inStore && recordedAt(inStore.layout, inStore.snapshot);
  if (!recorded) return;
  if (recorded.record.fault) faults.push(`The snapshot's record is damaged. ${recorded.record.fault}`);
  const badList = listFault(inStore.layout, recorded.record);
  if (badList)
    return void faults.push(`The snapshot's files cannot be compared with their checksums. ${badList}`);
  const checksums = new Checksums(inStore.layout, recorded);
  if (checksums.isUndecided) faults.push(UNDECIDED);
  for (const name of checksums.rewrittenPlists().keys()) faults.push(rewrittenWarning(name));
  for (const checksum of checksums.all()) {
    if (checksum.size === 0 && !checksum.inherited) receivedEmpty.add(basename(checksum.path));
    yield checksum;
  }
}
