import { cp, mkdir, readdir, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import type { BackupWatch } from "../../backup/watch.js";
import { PRIVATE_FILE, PRIVATE_FOLDER } from "../../core/files.js";
import { readAhead } from "../../core/read-ahead.js";
import { isMissing } from "../../core/system-errors.js";
import type { FileAccess, FileSink, Listing } from "../../mobilebackup2/file-access.js";
import { freeBytes } from "../../store/disk/features.js";

/** A phone uploads nothing but an Info.plist here. */
const MAX_UPLOAD_BYTES = 64 * 1024 * 1024;

export interface ReadOnlyOptions {
  copiesFolder?: string | undefined;
  /** Files to serve from memory, by the path that the phone asks for. */
  madeUp?: ReadonlyMap<string, Buffer> | undefined;
  /** Fails a read that would give another backup's file. */
  watch?: BackupWatch | undefined;
}

/**
 * Serves backups that must not change. The phone can write only into a copy that it has asked for,
 * which becomes a new folder in `copiesFolder`; its other changes have no effect.
 */
export class ReadOnlyFiles implements FileAccess {
  readonly #folders: Map<string, string>;
  readonly #copies = new Set<string>();
  readonly #options: ReadOnlyOptions;

  /** `folders` maps each name that the phone knows to a backup folder. */
  constructor(
    folders: Iterable<readonly [name: string, folder: string]> = [],
    options: ReadOnlyOptions = {},
  ) {
    this.#folders = new Map(folders);
    this.#options = options;
  }

  /** The folders that were made. */
  get copies(): string[] {
    return [...this.#copies].map((name) => this.#locate(name));
  }

  async list(folder: string): Promise<Listing> {
    const listing: Listing = { names: [], sizes: [], modifiedMs: [] };
    try {
      for (const name of folder === "" ? this.#folders.keys() : await readdir(this.#locate(folder))) {
        const stats = await stat(this.#locate(folder === "" ? name : `${folder}/${name}`));
        listing.names.push(name);
        listing.sizes.push(stats.isDirectory() ? -1 : stats.size);
        listing.modifiedMs.push(stats.mtimeMs);
      }
    } catch (error) {
      if (!isMissing(error)) throw error;
    }
    return listing;
  }

  async *read(path: string): AsyncGenerator<Buffer> {
    const madeUp = this.#options.madeUp?.get(path);
    if (madeUp) return yield madeUp;
    yield* readAhead(this.#locate(path));
    this.#options.watch?.check();
  }

  receive(): FileSink {
    const files: { path: string; blocks: Buffer[] }[] = [];
    let size = 0;
    let ended = 0;
    return {
      begin: (path) => files.push({ path, blocks: [] }),
      write: (bytes) => {
        size += bytes.length;
        if (size <= MAX_UPLOAD_BYTES) files.at(-1)?.blocks.push(Buffer.from(bytes));
        return undefined;
      },
      end: () => ended++,
      idle: () => {},
      finish: async () => {
        for (const { path, blocks } of files.slice(0, ended).filter((file) => this.#isInCopy(file.path))) {
          if (size > MAX_UPLOAD_BYTES)
            throw Object.assign(new Error("The upload is too large"), { code: "EFBIG" });
          await rm(this.#locate(path), { force: true });
          await writeFile(this.#locate(path), blocks, { mode: PRIVATE_FILE });
        }
      },
    };
  }

  async createFolder(path: string): Promise<void> {
    if (this.#isInCopy(path)) await mkdir(this.#locate(path), { recursive: true, mode: PRIVATE_FOLDER });
  }

  async move(): Promise<void> {}

  async remove(): Promise<void> {}

  async copy(from: string, to: string): Promise<void> {
    const source = this.#locate(from);
    if (this.#options.copiesFolder === undefined || this.#folders.has(topOf(to)) || to.includes("/")) return;
    const target = join(this.#options.copiesFolder, to);
    await mkdir(target, { mode: PRIVATE_FOLDER });
    await cp(source, target, { recursive: true, dereference: true });
    this.#folders.set(to, target);
    this.#copies.add(to);
  }

  async freeBytes(): Promise<number> {
    if (this.#options.copiesFolder === undefined) throw new Error("Nothing is written");
    return freeBytes(this.#options.copiesFolder);
  }

  #isInCopy(path: string): boolean {
    return this.#copies.has(topOf(path));
  }

  #locate(path: string): string {
    const folder = this.#folders.get(topOf(path));
    if (folder === undefined) throw Object.assign(new Error(`ENOENT: ${path}`), { code: "ENOENT" });
    return join(folder, path.slice(topOf(path).length));
  }
}

const topOf = (path: string): string => path.split("/", 1)[0] ?? "";
