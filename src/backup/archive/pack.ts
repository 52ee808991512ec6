import { createHash } from "node:crypto";
import { join } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Header, Pack } from "tar-stream";
import { IbackupError } from "../../core/errors.js";
import { PRIVATE_FILE, PRIVATE_FOLDER } from "../../core/files.js";
import { errnoOf } from "../../core/system-errors.js";
import type { JobMeter } from "../job.js";
import { layersOf } from "../layers.js";
import { isSqliteFile, pendingCompanions } from "../sqlite-file.js";
import { readChunks, regularFileStats, type StoredFile, type WalkOptions, walk } from "../stored-file.js";
import type { PackedChecker } from "./packed-checker.js";

/** Up to this size a file is packed in one piece, since setting up a stream would cost more than the file. */
const WHOLE_FILE_BYTES = 1024 * 1024;

/** All that a reader of the backup would look at: with the staging folder and the manifest's pending changes. */
export function* filesToPack(folder: string, { onOther, onUnreadable }: WalkOptions): Generator<StoredFile> {
  const pending = pendingOfManifest(folder);
  yield* walk(folder, {
    staged: layersOf(folder).unfinished !== undefined,
    onOther: (name) => pending.includes(name) || onOther?.(name),
    onUnreadable,
  });
  for (const name of pending) {
    const stats = regularFileStats(join(folder, name));
    if (stats) yield { path: join(folder, name), name, stats };
  }
}

/** Beside an encrypted manifest they are strays, which may hold plaintext. */
function pendingOfManifest(folder: string): string[] {
  const path = join(folder, "Manifest.db");
  try {
    return isSqliteFile(path) ? pendingCompanions(path).map((suffix) => `Manifest.db${suffix}`) : [];
  } catch {
    return [];
  }
}

/** Packs `files` into a folder named `top`, and tells `checker` what is wrong with each. */
export async function packFiles(
  tar: Pack,
  top: string,
  files: Iterable<StoredFile>,
  checker: PackedChecker,
  meter: JobMeter,
): Promise<void> {
  const addFolder = (name: string, mtime: Date): Promise<void> =>
    addEntry(tar, { name: `${name}/`, type: "directory", mode: PRIVATE_FOLDER, mtime });
  await addFolder(top, new Date());
  for (const file of files) {
    const name = `${top}/${file.name}`;
    if (file.stats.isDirectory()) await addFolder(name, file.stats.mtime);
    else if (file.stats.isFile()) await packFile(tar, name, file, checker, meter);
    else checker.note(file, "unreadable", "it is not a regular file");
  }
  tar.finalize();
}

function addEntry(
  tar: Pack,
  header: Partial<Header> & { name: string },
  content: Buffer = Buffer.alloc(0),
): Promise<void> {
  return new Promise((resolve, reject) => {
    const done = (error?: Error | null): void => (error ? reject(error) : resolve());
    (header.type === "directory" ? tar.entry(header, done) : tar.entry(header, content, done)).on(
      "error",
      reject,
    );
  });
}

async function packFile(
  tar: Pack,
  name: string,
  file: StoredFile,
  checker: PackedChecker,
  meter: JobMeter,
): Promise<void> {
  const { path, stats } = file;
  const expected = checker.checksums.get(file.name)?.sha256;
  const hash = expected === undefined ? undefined : createHash("sha256");
  let failure: string | undefined;
  let length = 0;
  async function* content(): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of readChunks(path)) {
        length += chunk.length;
        hash?.update(chunk);
        await meter.addBytes(chunk.length);
        yield chunk;
      }
    } catch (error) {
      failure = errnoOf(error);
      if (failure === undefined) throw error;
      return;
    }
    if (length !== stats.size) {
      throw new IbackupError("STORE_LOCKED", `${path} changed while it was being packed.`, {
        hint: "Wait until the running backup has finished, then try again.",
      });
    }
  }
  const header = { name, size: stats.size, mode: PRIVATE_FILE, mtime: stats.mtime };
  const chunks = content();
  const start: Buffer[] = [];
  while (length <= WHOLE_FILE_BYTES) {
    const { done, value } = await chunks.next();
    if (done) break;
    start.push(value);
  }
  if (failure) return checker.note(file, "unreadable", failure);
  if (length <= WHOLE_FILE_BYTES) await addEntry(tar, header, Buffer.concat(start));
  else {
    async function* whole(): AsyncGenerator<Buffer> {
      yield* start;
      yield* chunks;
      // The header has promised this many bytes, and the files after this one are worth saving.
      for (let rest = stats.size - length; rest > 0; rest -= WHOLE_FILE_BYTES)
        yield Buffer.alloc(Math.min(rest, WHOLE_FILE_BYTES));
    }
    try {
      await pipeline(whole, tar.entry(header));
    } finally {
      await chunks.return(undefined);
    }
  }
  if (failure) checker.note(file, "unreadable", `${failure}; it is packed with zeros from byte ${length} on`);
  else if (hash && hash.digest("hex") !== expected) checker.note(file, "checksum-mismatch");
  await meter.addFile();
}
