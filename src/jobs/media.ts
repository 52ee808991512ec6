import { createWriteStream, statSync } from "node:fs";
import { open, readdir, rename, rm, stat, utimes } from "node:fs/promises";
import { basename, dirname, join, posix, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import { hasCode, IbackupError } from "../core/errors.js";
import { safeFileName, UniqueFileNames } from "../core/file-names.js";
import { makePrivateFolder, PRIVATE_FILE } from "../core/files.js";
import { AFC_BLOCK_SIZE, type Afc, type AfcFileInfo, isAfcRefusal } from "../services/afc.js";

const MAX_DEPTH = 64;

export interface MediaEntry extends AfcFileInfo {
  /** From the top of the media folder, such as `/DCIM/100APPLE/IMG_0001.HEIC`. */
  path: string;
}

export interface CopyOptions {
  overwrite: boolean;
  onBytes(count: number): void;
}

export interface CopyResult {
  files: number;
  bytes: number;
  /** Each with the reason. */
  skipped: { path: string; reason: string }[];
}

const onPhone = (path: string): string => posix.resolve("/", path);

/** What is in a folder of the phone, or the one file at `path`. `onRefusal` hears of what the phone withholds below it. */
export async function* listMedia(
  afc: Afc,
  path: string,
  options: { recursive: boolean; onRefusal(error: IbackupError): void },
): AsyncGenerator<MediaEntry> {
  const entry = { path: onPhone(path), ...(await afc.stat(onPhone(path))) };
  if (entry.type !== "directory") return yield entry;
  for (const child of await childrenOf(afc, entry.path)) {
    try {
      const info = await afc.stat(child);
      yield { path: child, ...info };
      if (options.recursive && info.type === "directory") yield* listMedia(afc, child, options);
    } catch (error) {
      if (!isAfcRefusal(error)) throw error;
      // Files come and go while the phone is in use.
      if (error.code !== "NOT_FOUND") options.onRefusal(error);
    }
  }
}

async function childrenOf(afc: Afc, folder: string): Promise<string[]> {
  if (folder.split("/").length > MAX_DEPTH) {
    throw new IbackupError("UNSUPPORTED", `${folder} is nested deeper than ${MAX_DEPTH} folders.`);
  }
  const names = (await afc.list(folder)).filter((name) => name !== "" && !name.includes("/"));
  return names.sort().map((name) => posix.join(folder, name));
}

/** Counts a copy, and lets it go on past a file that is in the way or that the phone refuses. */
class Copy {
  readonly result: CopyResult = { files: 0, bytes: 0, skipped: [] };

  constructor(
    readonly afc: Afc,
    readonly options: CopyOptions,
  ) {}

  async *counted(blocks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const block of blocks) {
      this.result.bytes += block.length;
      this.options.onBytes(block.length);
      yield block;
    }
    this.result.files++;
  }

  async orSkip(path: string, work: Promise<void>): Promise<void> {
    try {
      await work;
    } catch (error) {
      const ofThisFile = isAfcRefusal(error)
        ? error.code !== "DISK_FULL"
        : hasCode(error, "OUTPUT_EXISTS", "UNSUPPORTED");
      if (!ofThisFile || !(error instanceof IbackupError)) throw error;
      this.result.skipped.push({ path, reason: error.message });
    }
  }

  refuseToReplace(path: string): void {
    if (this.options.overwrite) return;
    throw new IbackupError("OUTPUT_EXISTS", `${path} already exists.`, {
      hint: "Pass --force to replace it.",
    });
  }
}

/** Copies a file or a tree from the phone. As with `cp`, a `local` folder that exists gets it inside. */
export async function getMedia(
  afc: Afc,
  remote: string,
  local: string,
  options: CopyOptions,
): Promise<CopyResult> {
  const copy = new Copy(afc, options);
  const name = posix.basename(onPhone(remote));
  const inside =
    name !== "" && (/[/\\]$/.test(local) || statSync(local, { throwIfNoEntry: false })?.isDirectory());
  await download(copy, onPhone(remote), resolve(local, inside ? safeFileName(name) : ""));
  return copy.result;
}

async function download(copy: Copy, remote: string, local: string): Promise<void> {
  const { type, size, modifiedAt } = await copy.afc.stat(remote);
  if (type === "other") throw new IbackupError("UNSUPPORTED", `${remote} is neither a file nor a folder.`);
  if (type === "directory") {
    makePrivateFolder(local);
    const names = new UniqueFileNames();
    for (const child of await childrenOf(copy.afc, remote)) {
      await copy.orSkip(child, download(copy, child, join(local, names.claim(posix.basename(child)))));
    }
    return;
  }
  const existing = statSync(local, { throwIfNoEntry: false });
  // So that a copy that was interrupted can simply be run again.
  const sameAsBefore =
    existing?.size === size && Math.abs(existing.mtimeMs - (modifiedAt?.getTime() ?? 0)) < 2000;
  if (sameAsBefore && !copy.options.overwrite) return;
  if (existing) copy.refuseToReplace(local);
  makePrivateFolder(dirname(local));
  const draft = join(dirname(local), `.ibackup-${process.pid}.part`);
  try {
    await pipeline(copy.counted(copy.afc.read(remote)), createWriteStream(draft, { mode: PRIVATE_FILE }));
    if (modifiedAt) await utimes(draft, modifiedAt, modifiedAt).catch(() => {});
    await rename(draft, local);
  } finally {
    await rm(draft, { force: true });
  }
}

/** Copies a file or a tree to the phone. A `remote` folder that exists gets it inside. */
export async function putMedia(
  afc: Afc,
  local: string,
  remote: string,
  options: CopyOptions,
): Promise<CopyResult> {
  const copy = new Copy(afc, options);
  await stat(local);
  const inside = remote.endsWith("/") || (await statIfPresent(afc, onPhone(remote)))?.type === "directory";
  const target = posix.join(onPhone(remote), inside ? basename(resolve(local)) : "");
  if (posix.dirname(target) !== "/") await afc.makeFolder(posix.dirname(target));
  await upload(copy, local, target);
  return copy.result;
}

async function upload(copy: Copy, local: string, remote: string): Promise<void> {
  const stats = await stat(local);
  if (stats.isDirectory()) {
    await copy.afc.makeFolder(remote);
    for (const entry of await readdir(local, { withFileTypes: true })) {
      const child = join(local, entry.name);
      // A link could lead in a circle, or to files that were not meant to leave this computer.
      if (entry.isSymbolicLink()) copy.result.skipped.push({ path: child, reason: `${child} is a link.` });
      else await copy.orSkip(child, upload(copy, child, posix.join(remote, entry.name)));
    }
    return;
  }
  if (!stats.isFile()) throw new IbackupError("UNSUPPORTED", `${local} is neither a file nor a folder.`);
  const existing = await statIfPresent(copy.afc, remote);
  if (existing) copy.refuseToReplace(`${remote} on the phone`);
  const file = await open(local);
  let begun = false;
  const blocks = async function* (): AsyncGenerator<Buffer> {
    begun = true;
    yield* file.createReadStream({ highWaterMark: AFC_BLOCK_SIZE });
  };
  try {
    await copy.afc.write(remote, copy.counted(blocks()));
  } catch (error) {
    // Half a file is worse than none, but one that the phone would not open is still the original.
    if (begun) await copy.afc.remove(remote).catch(() => {});
    throw error;
  } finally {
    await file.close();
  }
}

async function statIfPresent(afc: Afc, path: string): Promise<AfcFileInfo | undefined> {
  try {
    return await afc.stat(path);
  } catch (error) {
    if (hasCode(error, "NOT_FOUND")) return undefined;
    throw error;
  }
}
