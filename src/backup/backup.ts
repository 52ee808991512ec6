import { resolve } from "node:path";
import { Readable } from "node:stream";
import { IbackupError } from "../core/errors.js";
import type { Database } from "../core/sqlite.js";
import { toIbackupError } from "../core/system-errors.js";
import { type BackupFile, displayName, type Entry, toBackupFile } from "./entry.js";
import { type FileFilter, select } from "./file-filter.js";
import { findBackupFolder } from "./folder.js";
import { type PasswordSource, Unlocker } from "./keys/unlocker.js";
import { type BackupProblem, DamageError, fileProblem } from "./problems.js";
import { BackupReader } from "./reader.js";
import { type BackupSummary, plistIfReadable, readBackupSummary } from "./summary.js";

export type { BackupFile };

export interface OpenBackupOptions {
  /** The backup password, or a function that is called only if one is needed. */
  password?: PasswordSource | undefined;
}

export interface ListFilesOptions extends FileFilter {
  /** Hears of damage in the manifest. Without it, the listing throws BACKUP_DAMAGED after its last file. */
  onProblem?: ((problem: BackupProblem) => void) | undefined;
}

/** Opens a backup folder, or the only one inside it. It knows nothing of stores. */
export async function openBackup(path: string, { password }: OpenBackupOptions = {}): Promise<Backup> {
  let reader: BackupReader | undefined;
  try {
    reader = await BackupReader.open(findBackupFolder(resolve(path)), new Unlocker(password), {
      byName: true,
    });
    const backup = new Backup(reader);
    if (typeof password === "string") await reader.unlock();
    return backup;
  } catch (error) {
    reader?.close();
    throw toIbackupError(error);
  }
}

/** An open backup, from `openBackup`. Close it when you are done. */
export class Backup {
  /** The backup's folder. */
  readonly path: string;
  readonly info: BackupSummary;
  /** What to know before trusting it, such as that it is unfinished. */
  readonly warnings: readonly BackupProblem[];
  #reader: BackupReader | undefined;

  /** @internal */
  constructor(reader: BackupReader) {
    this.path = reader.folder;
    this.info = {
      ...readBackupSummary(reader.layers.top, plistIfReadable),
      encrypted: reader.protection === "encrypted",
    };
    this.warnings = reader.warnings;
    this.#reader = reader;
  }

  /** @internal */
  get reader(): BackupReader {
    if (this.#reader) return this.#reader;
    throw new IbackupError("INVALID_ARGUMENT", "The backup is closed.", {
      hint: "Open it again with openBackup.",
    });
  }

  /** Files, folders and links, one at a time, in the manifest's order. */
  *files({ onProblem, ...filter }: ListFilesOptions = {}): IterableIterator<BackupFile> {
    const unheard: BackupProblem[] = [];
    const report = onProblem ?? ((problem: BackupProblem) => (unheard[0] ??= problem));
    for (const entry of this.reader.entries(report, select(filter))) {
      if (entry.garbled) report(fileProblem(entry, "bad-record"));
      yield toBackupFile(entry);
    }
    if (unheard[0]) throw new DamageError(unheard[0]);
  }

  findFile(domain: string, path: string): BackupFile | undefined {
    const entry = this.reader.find(domain, path);
    return entry && toBackupFile(entry);
  }

  /** A file's content, decrypted. The stream fails with BACKUP_DAMAGED if that is missing or cut short. */
  createReadStream(file: BackupFile): Readable {
    return Readable.from(this.#content(file), { objectMode: false });
  }

  async readFile(file: BackupFile): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of this.#content(file)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  /** Releases the manifest and its decrypted copy. Can be called again. */
  close(): void {
    this.#reader?.close();
    this.#reader = undefined;
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal Whether the file's content is on disk; nothing is read. */
  hasContent(file: BackupFile): boolean {
    return file.type === "file" && this.reader.payloads.find(file) !== undefined;
  }

  /**
   * @internal Opens a SQLite file read-only, with its `-wal` or `-journal`. The caller closes it, before or
   * after the backup. A file that is not a sound database fails at the first query: see `isCorruption`.
   */
  async openDatabase(file: BackupFile): Promise<Database> {
    return this.reader.openDatabase(this.entryOf(file));
  }

  /** @internal The manifest's record of a regular file. */
  entryOf(file: BackupFile): Entry {
    const entry = this.reader.manifest.findById(file.id, file);
    if (entry?.type === "file") return entry;
    const what = entry?.type === "symlink" ? `a link to ${entry.linkTarget}` : "a folder";
    throw entry
      ? new IbackupError("INVALID_ARGUMENT", `${displayName(file)} is ${what}, not a file.`, {
          hint: "Only files have content.",
        })
      : new IbackupError("NOT_FOUND", `The backup has no ${displayName(file)}.`, {
          hint: "List its files to see what it has.",
        });
  }

  async *#content(file: BackupFile): AsyncGenerator<Buffer> {
    yield* this.reader.content(this.entryOf(file));
  }
}
