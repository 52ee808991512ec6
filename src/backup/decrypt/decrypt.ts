import { createHash } from "node:crypto";
import { existsSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { makePrivateFolder, namesIn, PRIVATE_FILE, PRIVATE_FOLDER, removeTree } from "../../core/files.js";
import { errnoOf } from "../../core/system-errors.js";
import { buildBinaryPlist } from "../../plist/build.js";
import type { Entry } from "../entry.js";
import { JobMeter, type JobOptions } from "../job.js";
import { fill, outputOutside } from "../output.js";
import { type BackupProblem, fileProblem, problemOf, storedFileProblem } from "../problems.js";
import type { BackupReader } from "../reader.js";
import { observed, readRegularFile } from "../stored-file.js";
import { readBackupPlist } from "../summary.js";
import { startPlainManifest } from "./plain-manifest.js";

export interface DecryptResult {
  /** The new backup's folder. */
  path: string;
  files: number;
  bytes: number;
  problems: BackupProblem[];
  warnings: BackupProblem[];
}

/** Writes an unencrypted copy of a backup into a new or empty folder. If it fails, it leaves nothing. */
export async function decryptBackup(
  reader: BackupReader,
  out: string,
  options: JobOptions = {},
): Promise<DecryptResult> {
  const path = decryptionTarget(reader.folder, out);
  if (reader.noManifest) throw reader.noManifest;
  if (!(await reader.unlock())) {
    throw new IbackupError("INVALID_ARGUMENT", `${reader.folder} is not encrypted.`, {
      hint: "Other programs can read it as it is.",
    });
  }
  const existed = existsSync(path);
  mkdirSync(path, { recursive: true, mode: PRIVATE_FOLDER });
  const discard = (): void => {
    for (const name of existed ? namesIn(path) : [""]) removeTree(join(path, name));
  };
  // A second Ctrl-C exits without waiting for the code below.
  process.once("exit", discard);
  try {
    return await reader.watch.explaining(() => writeCopy(reader, path, new JobMeter(options)));
  } catch (error) {
    discard();
    throw error;
  } finally {
    process.off("exit", discard);
  }
}

/** The absolute output path, if a copy may be written there. */
export function decryptionTarget(backupFolder: string, out: string): string {
  const path = outputOutside(backupFolder, out);
  if (namesIn(path).length === 0) return path;
  throw new IbackupError("OUTPUT_EXISTS", `${path} is not empty.`, { hint: "Name a new or empty folder." });
}

async function writeCopy(reader: BackupReader, path: string, meter: JobMeter): Promise<DecryptResult> {
  const problems = await topLevelDamage(reader);
  const warnings = [...reader.warnings];
  let files = 0;
  await meter.expectFiles(reader.entries(() => {}));
  const manifest = await startPlainManifest(reader, path, meter);
  try {
    for (const entry of reader.entries((problem) => problems.push(problem))) {
      if (entry.type !== "file" && entry.garbled) problems.push(fileProblem(entry, "bad-record"));
      if (entry.type !== "file") continue;
      const { kept, problem, digest } = await copyPayload(reader, entry, path, meter);
      if (kept) files++;
      if (problem) problems.push(problem);
      manifest.update(entry, digest);
      await meter.addFile();
    }
    manifest.finish();
  } finally {
    manifest.close();
  }
  const write = (name: string, content: Buffer | undefined): void => {
    if (content) writeFileSync(join(path, name), content, { mode: PRIVATE_FILE, flag: "wx" });
  };
  // The keybag stays: unencrypted backups have one too, and the keychain's items are still under its keys.
  const plist = {
    ...readBackupPlist(reader.layers.top, "Manifest.plist"),
    IsEncrypted: false,
    ManifestKey: undefined,
  };
  write("Manifest.plist", buildBinaryPlist(plist));
  // Status.plist comes last, so that a copy that was killed does not call itself finished.
  for (const name of ["Info.plist", "Status.plist"]) write(name, readOrReport(reader.folder, name, problems));
  reader.watch.check();
  return { path, files, bytes: meter.progress.bytes, problems, warnings };
}

/** The copy gets new manifests and has no checksums, so damage that is not named now is never found. */
async function topLevelDamage(reader: BackupReader): Promise<BackupProblem[]> {
  const problems = await reader.changedManifest();
  reader.manifest.check((problem) => problems.push(problem));
  const lost = (await reader.unlock())?.damage();
  return lost ? [...problems, lost] : problems;
}

function readOrReport(folder: string, name: string, problems: BackupProblem[]): Buffer | undefined {
  try {
    return readRegularFile(join(folder, name));
  } catch (error) {
    problems.push(storedFileProblem(name, "unreadable", errnoOf(error)));
    return undefined;
  }
}

/** Gives a new digest only for a sound file, so that a damaged one still fails a check of the copy. */
async function copyPayload(
  reader: BackupReader,
  entry: Entry,
  out: string,
  meter: JobMeter,
): Promise<{ kept: boolean; problem?: BackupProblem; digest?: Buffer }> {
  let path: string;
  try {
    path = join(out, reader.payloads.require(entry).name);
  } catch (error) {
    return { kept: false, problem: problemOf(error) };
  }
  makePrivateFolder(dirname(path));
  const hash = entry.digest && createHash("sha1");
  const content = observed(reader.checkedContent(entry), (chunk) => hash?.update(chunk));
  const filled = await fill({ path, fd: openSync(path, "w", PRIVATE_FILE) }, content, null, meter);
  return filled.problem ? filled : { ...filled, digest: hash?.digest() };
}
