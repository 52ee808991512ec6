import { utimesSync } from "node:fs";
import { relative } from "node:path";
import { errnoOf, toIbackupError } from "../../core/system-errors.js";
import type { Backup } from "../backup.js";
import type { Entry } from "../entry.js";
import { type FileFilter, select } from "../file-filter.js";
import { JobMeter, type JobOptions } from "../job.js";
import { fill, outputOutside, whereSupported } from "../output.js";
import { type BackupProblem, fileProblem, problemOf } from "../problems.js";
import type { BackupReader } from "../reader.js";
import { readChunks, sha256Of } from "../stored-file.js";
import { OutputTree } from "./output-tree.js";
import { PHOTO_DOMAIN, type PhotoPlaces, photoPlaces } from "./photo-places.js";

/** Takes the files whose whole path is longer than the system allows. */
const LONG_PATHS_FOLDER = "long-paths";
/** Failures that concern one file, and leave room for the next. */
const SINGLE_FILE_FAILURES = ["EFBIG", "EINVAL", "EILSEQ", "ENAMETOOLONG"];

export interface ExtractOptions extends FileFilter, JobOptions {
  /** Put the camera roll's photos and videos in `<year>/<month>/`, under the names that Photos knows them by. */
  byDate?: boolean | undefined;
}

export interface ExtractResult {
  /** How many files were written, and their size. */
  files: number;
  bytes: number;
  /** Files that the folder already had with the same content. */
  alreadyThere: number;
  /** Files whose name the disk refused or had in use. `writtenAs` is relative to the output folder. */
  renamed: { domain: string; path: string; writtenAs: string }[];
  /** Symbolic links, which lead to places on the phone and so are not created. */
  links: { domain: string; path: string; target: string | null }[];
  problems: BackupProblem[];
  /** Doubts that lost no file: an unfinished backup, a file that looks short, a time that is unknown. */
  warnings: BackupProblem[];
}

/** Copies files to `out/<domain>/<path>` with their times. Goes on after a damaged file, and overwrites nothing. */
export async function extractFiles(
  backup: Backup,
  out: string,
  options: ExtractOptions = {},
): Promise<ExtractResult> {
  try {
    const root = outputOutside(backup.path, out);
    await backup.reader.unlock();
    const warnings: BackupProblem[] = [];
    const places = options.byDate
      ? await photoPlaces(backup, (warning) => warnings.push(warning))
      : undefined;
    const result = await new Extraction(backup.reader, root, options, places).run();
    return { ...result, warnings: [...warnings, ...result.warnings] };
  } catch (error) {
    throw toIbackupError(error);
  }
}

class Extraction {
  readonly #result: ExtractResult = {
    files: 0,
    bytes: 0,
    alreadyThere: 0,
    renamed: [],
    links: [],
    problems: [],
    warnings: [],
  };
  readonly #folderTimes = new Map<string, Date>();
  readonly #reader: BackupReader;
  readonly #root: string;
  readonly #options: ExtractOptions;
  readonly #meter: JobMeter;
  readonly #photoPlaces: PhotoPlaces | undefined;
  #createdTree: OutputTree | undefined;

  constructor(reader: BackupReader, root: string, options: ExtractOptions, photoPlaces?: PhotoPlaces) {
    this.#photoPlaces = photoPlaces;
    this.#reader = reader;
    this.#root = root;
    this.#options = options;
    this.#meter = new JobMeter(options);
  }

  async run(): Promise<ExtractResult> {
    const selection = select(this.#options);
    const { problems } = this.#result;
    this.#reader.throwIfNoneKnown(selection);
    this.#result.warnings.push(...this.#reader.warnings);
    problems.push(...(await this.#reader.changedManifest()));
    await this.#meter.expectFiles(this.#reader.entries(() => {}, selection));
    for (const entry of this.#reader.entries((problem) => problems.push(problem), selection)) {
      try {
        await this.#extract(entry);
      } catch (error) {
        const errno = errnoOf(error) ?? "";
        problems.push(
          SINGLE_FILE_FAILURES.includes(errno) ? fileProblem(entry, "unwritable", errno) : problemOf(error),
        );
      }
      await (entry.type === "file" ? this.#meter.addFile() : this.#meter.breathe());
    }
    // Last, because every new file changes the time of its folder.
    for (const [path, time] of this.#folderTimes) whereSupported(() => utimesSync(path, time, time));
    return { ...this.#result, bytes: this.#meter.progress.bytes };
  }

  /** Made on first use, so that a filter that matches nothing leaves nothing. */
  get #tree(): OutputTree {
    this.#createdTree ??= new OutputTree(this.#root, this.#reader.folder);
    return this.#createdTree;
  }

  async #extract(entry: Entry): Promise<void> {
    const { domain, path, modifiedAt } = entry;
    const names = [domain, ...(path === "" ? [] : path.split("/"))];
    if (entry.type === "symlink") {
      this.#result.links.push({ domain, path, target: entry.linkTarget ?? null });
    } else if (entry.type === "directory") {
      // By date, the camera roll's own folders would stay empty.
      if (this.#photoPlaces && domain === PHOTO_DOMAIN) return;
      const folder = await this.#tree.folder(names);
      if (folder.created && modifiedAt) this.#folderTimes.set(folder.path, modifiedAt);
    } else {
      await this.#extractFile(entry, this.#photoPlaces?.(entry) ?? names);
    }
  }

  async #extractFile(entry: Entry, names: string[]): Promise<void> {
    this.#reader.payloads.require(entry);
    let problem: BackupProblem | undefined;
    let warning: BackupProblem | undefined;
    const content = (): AsyncIterable<Buffer> =>
      this.#reader.checkedContent(entry, (found) => (warning = found));
    let expected: Promise<string> | undefined;
    const isSame = async (existing: string): Promise<boolean> => {
      expected ??= sha256Of(this.#readable(content(), (found) => (problem = found)));
      return (await expected) === (await sha256Of(readChunks(existing)).catch(() => undefined));
    };
    const { path, fd, renamed } = await this.#tree.file(names, isSame).catch(async (error: unknown) => {
      if (errnoOf(error) !== "ENAMETOOLONG") throw error;
      return {
        ...(await this.#tree.file([LONG_PATHS_FOLDER, entry.id, ...names.slice(-1)], isSame)),
        renamed: true,
      };
    });
    let kept = true;
    if (fd === undefined) this.#result.alreadyThere++;
    else ({ kept, problem } = await fill({ path, fd }, content(), entry.modifiedAt, this.#meter));
    if (kept && fd !== undefined) this.#result.files++;
    if (kept && renamed)
      this.#result.renamed.push({
        domain: entry.domain,
        path: entry.path,
        writtenAs: relative(this.#root, path),
      });
    if (entry.garbled) warning = fileProblem(entry, "bad-record", "the file is saved, without its time");
    if (problem) this.#result.problems.push(problem);
    else if (warning) this.#result.warnings.push(warning);
  }

  async *#readable(
    content: AsyncIterable<Buffer>,
    onProblem: (problem: BackupProblem) => void,
  ): AsyncGenerator<Buffer> {
    try {
      for await (const chunk of content) {
        await this.#meter.breathe();
        yield chunk;
      }
    } catch (error) {
      onProblem(problemOf(error));
    }
  }
}
