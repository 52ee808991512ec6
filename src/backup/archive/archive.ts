import { basename, join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { type Pack, pack } from "tar-stream";
import { isPlausibleUdid } from "../../core/device-id.js";
import { hasCode } from "../../core/errors.js";
import { safeFileName } from "../../core/file-names.js";
import { toIbackupError } from "../../core/system-errors.js";
import { collectChecksums, type RecordedChecksum } from "../checksums.js";
import { JobMeter, type JobOptions } from "../job.js";
import { Unlocker } from "../keys/unlocker.js";
import { outputOutside } from "../output.js";
import { backupProblem, storedFileProblem } from "../problems.js";
import { plistIfReadable, readBackupSummary } from "../summary.js";
import { verifyFolder } from "../verify/verify.js";
import type { VerifyReport } from "../verify/verify-report.js";
import { BackupWatch } from "../watch.js";
import { type ArchivePart, MAX_PARTS, PartWriter, tooManyParts } from "./archive-parts.js";
import { filesToPack, packFiles } from "./pack.js";
import { PackedChecker } from "./packed-checker.js";

export interface ArchiveOptions extends JobOptions {
  /** The size of each part, in bytes. */
  split?: number | undefined;
  gzip?: boolean | undefined;
  checksums?: Iterable<RecordedChecksum> | undefined;
  /** Only lets more be checked. */
  password?: string | undefined;
}

type Verdict = Pick<VerifyReport, "problems" | "warnings" | "checks" | "unprovenFiles">;

export interface ArchiveResult extends Verdict {
  /** The name of the one folder in the archive. */
  folder: string;
  parts: ArchivePart[];
  checksumFile: string;
  files: number;
  bytes: number;
  /** What lay in the folder and is no part of the backup. */
  leftOut: string[];
}

/** Packs a backup as it is on disk, so an encrypted one stays encrypted and needs no password, and checks it. */
export async function archiveBackup(
  backupFolder: string,
  out: string,
  options: ArchiveOptions = {},
): Promise<ArchiveResult> {
  const writer = new PartWriter(outputOutside(backupFolder, out), options.split);
  const watch = new BackupWatch(backupFolder);
  const meter = new JobMeter(options);
  try {
    const packed = await watch.explaining(async () => {
      const checker = new PackedChecker(await collectChecksums(options.checksums ?? [], meter));
      for (const { stats } of filesToPack(backupFolder, { onUnreadable: () => {} })) {
        if (stats.isFile()) meter.expect(stats.size);
        await meter.breathe();
      }
      if (
        options.split !== undefined &&
        !options.gzip &&
        meter.progress.totalBytes > options.split * MAX_PARTS
      )
        throw tooManyParts();
      const { udid } = readBackupSummary(backupFolder, plistIfReadable);
      const folder = udid && isPlausibleUdid(udid) ? udid : safeFileName(basename(backupFolder));
      const leftOut: string[] = [];
      const files = filesToPack(backupFolder, {
        onOther: (name) => leftOut.push(name),
        onUnreadable: (name, errno) =>
          checker.note({ path: join(backupFolder, name), name }, "unreadable", errno),
      });
      await writeTar(writer, out, options.gzip, (tar) => packFiles(tar, folder, files, checker, meter));
      return { folder, leftOut, ...(await judge(backupFolder, checker, options)) };
    });
    watch.check();
    const { files, bytes } = meter.progress;
    return { ...packed, parts: writer.finish(), checksumFile: writer.checksumFile, files, bytes };
  } catch (error) {
    writer.discard();
    throw error;
  }
}

async function writeTar(
  writer: PartWriter,
  out: string,
  gzip: boolean | undefined,
  fill: (tar: Pack) => Promise<void>,
): Promise<void> {
  const tar = pack();
  // The streams answer a failed write with errors of their own, which would hide a full disk.
  let writeFailure: unknown;
  const write = async (chunks: AsyncIterable<Buffer>): Promise<void> => {
    for await (const chunk of chunks) {
      try {
        writer.write(chunk);
      } catch (error) {
        writeFailure = toIbackupError(error, out);
        throw error;
      }
    }
  };
  const bytes = Readable.from(tar, { objectMode: false });
  // Most of a backup is compressed or encrypted already, so a higher level would only cost time.
  const writing = gzip ? pipeline(bytes, createGzip({ level: 1, chunkSize: 1 << 20 }), write) : write(bytes);
  const packing = fill(tar);
  try {
    await Promise.all([packing, writing]);
  } catch (error) {
    tar.destroy();
    await Promise.allSettled([packing, writing]);
    throw writeFailure ?? error;
  }
}

/** Whoever files an archive away should hear now what is wrong with the backup in it. */
async function judge(
  folder: string,
  checker: PackedChecker,
  { password, signal }: ArchiveOptions,
): Promise<Verdict> {
  const doubts: string[] = [];
  const verify = (secret: string | undefined): Promise<Verdict> =>
    verifyFolder(folder, {
      unlocker: new Unlocker(secret),
      checksums: checker.checksums.values(),
      checker,
      purpose: "archive",
      signal,
    }).catch((error: unknown) => {
      if (!hasCode(error, "WRONG_PASSWORD", "UNSUPPORTED")) throw error;
      if (error.code === "WRONG_PASSWORD") {
        doubts.push("The password does not open the backup, so it was checked without one.");
        return verify(undefined);
      }
      doubts.push(`${error.message} It was packed unchecked.`);
      return { problems: [], warnings: [], checks: [], unprovenFiles: null };
    });
  const { problems, warnings, checks, unprovenFiles } = await verify(password);
  const said = new Set(problems.map(({ message }) => message));
  const more = [...checker.unclaimed.values()].map(({ name, fault }) => storedFileProblem(name, ...fault));
  return {
    problems: [...problems, ...more.filter(({ message }) => !said.has(message))],
    warnings: [...warnings, ...doubts.map((message) => backupProblem("unchecked", message))],
    checks,
    unprovenFiles,
  };
}
