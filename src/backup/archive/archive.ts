import { accessSync, constants } from "node:fs";
import { basename } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { createGzip } from "node:zlib";
import { type Header, type Pack, pack } from "tar-stream";
import { isPlausibleUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { safeFileName } from "../../core/file-names.js";
import { PRIVATE_FILE, PRIVATE_FOLDER } from "../../core/files.js";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import { JobMeter, type JobOptions, watchForNewBackup } from "../job.js";
import { outputOutside } from "../output.js";
import { type BackupProblem, storedFileProblem } from "../problems.js";
import { readChunks, type StoredFile, walk } from "../stored-file.js";
import { readBackupSummary } from "../summary.js";
import { type ArchivePart, MAX_PARTS, PartWriter, tooManyParts } from "./archive-parts.js";

/** Up to this size a file is packed in one piece, since setting up a stream would cost more than the file. */
const WHOLE_FILE_BYTES = 1024 * 1024;

export interface ArchiveOptions extends JobOptions {
  /** The size of each part, in bytes. */
  split?: number | undefined;
  gzip?: boolean | undefined;
}

export interface ArchiveResult {
  /** The name of the one folder in the archive. */
  folder: string;
  parts: ArchivePart[];
  checksumFile: string;
  files: number;
  bytes: number;
  /** What could not be packed. */
  problems: BackupProblem[];
}

/** Packs a backup as it is on disk, so an encrypted one stays encrypted and needs no password. */
export async function archiveBackup(
  backupFolder: string,
  out: string,
  options: ArchiveOptions = {},
): Promise<ArchiveResult> {
  const writer = new PartWriter(outputOutside(backupFolder, out), options.split);
  const throwIfReplaced = watchForNewBackup(backupFolder);
  const meter = new JobMeter(options);
  for (const { stats } of walk(backupFolder)) {
    if (stats.isFile()) meter.expect(stats.size);
    await meter.breathe();
  }
  if (options.split !== undefined && !options.gzip && meter.progress.totalBytes > options.split * MAX_PARTS)
    throw tooManyParts();
  const { udid } = readBackupSummary(backupFolder);
  const folder = udid && isPlausibleUdid(udid) ? udid : safeFileName(basename(backupFolder));
  const problems: BackupProblem[] = [];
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
  const writing = options.gzip
    ? pipeline(bytes, createGzip({ level: 1, chunkSize: 1 << 20 }), write)
    : write(bytes);
  const packing = packFolder(tar, backupFolder, folder, meter, problems);
  try {
    await Promise.all([packing, writing]);
    throwIfReplaced();
    const { files, bytes } = meter.progress;
    return { folder, parts: writer.finish(), checksumFile: writer.checksumFile, files, bytes, problems };
  } catch (error) {
    tar.destroy();
    await Promise.allSettled([packing, writing]);
    writer.discard();
    throw writeFailure ?? error;
  }
}

async function packFolder(
  tar: Pack,
  source: string,
  folder: string,
  meter: JobMeter,
  problems: BackupProblem[],
): Promise<void> {
  const addFolder = (name: string, mtime: Date): Promise<void> =>
    addEntry(tar, { name: `${name}/`, type: "directory", mode: PRIVATE_FOLDER, mtime });
  await addFolder(folder, new Date());
  for (const file of walk(source)) {
    const name = `${folder}/${file.name}`;
    const obstacle = file.stats.isDirectory() ? undefined : whyUnreadable(file);
    if (obstacle) problems.push(storedFileProblem(file.name, "unreadable", obstacle));
    else if (file.stats.isDirectory()) await addFolder(name, file.stats.mtime);
    else await packFile(tar, name, file, meter);
  }
  tar.finalize();
}

function addEntry(
  tar: Pack,
  header: Partial<Header> & { name: string },
  content = Buffer.alloc(0),
): Promise<void> {
  return new Promise((resolve, reject) => {
    const done = (error?: Error | null): void => (error ? reject(error) : resolve());
    (header.type === "directory" ? tar.entry(header, done) : tar.entry(header, content, done)).on(
      "error",
      reject,
    );
  });
}

function whyUnreadable({ path, stats }: StoredFile): string | undefined {
  if (!stats.isFile()) return "it is not a regular file";
  try {
    accessSync(path, constants.R_OK);
    return undefined;
  } catch (error) {
    return errnoOf(error);
  }
}

async function packFile(
  tar: Pack,
  name: string,
  { path, stats }: StoredFile,
  meter: JobMeter,
): Promise<void> {
  async function* content(): AsyncGenerator<Buffer> {
    let length = 0;
    for await (const chunk of readChunks(path)) {
      length += chunk.length;
      await meter.addBytes(chunk.length);
      yield chunk;
    }
    if (length !== stats.size) {
      throw new IbackupError("STORE_LOCKED", `${path} changed while it was being packed.`, {
        hint: "Wait until the running backup has finished, then try again.",
      });
    }
  }
  const header = { name, size: stats.size, mode: PRIVATE_FILE, mtime: stats.mtime };
  if (stats.size > WHOLE_FILE_BYTES) await pipeline(content, tar.entry(header));
  else {
    const chunks: Buffer[] = [];
    for await (const chunk of content()) chunks.push(chunk);
    await addEntry(tar, header, Buffer.concat(chunks));
  }
  await meter.addFile();
}
