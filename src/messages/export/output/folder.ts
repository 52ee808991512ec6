import { appendFileSync, existsSync, lstatSync } from "node:fs";
import { dirname, join } from "node:path";
import { regularFileStats } from "../../../backup/stored-file.js";
import { ifPresent, makePrivateFolder, PRIVATE_FILE, readIfPresent } from "../../../core/files.js";
import { addTo } from "../../../core/grouping.js";
import { Draft } from "./draft.js";
import { notOurs, refuseInsideBackup } from "./guards.js";

/** A line of size and path for every file that an export wrote here. Lines are only ever added. */
const LEDGER = ".ibackup-export";
const LEDGER_HEADING = "ibackup export 1: the files that a later export may replace";
const ATTACHMENT_LINE = /^\d+ (attachments\/[^/\\]+\/([^/\\]*-[0-9a-f]{10})[.\w]*)$/;

/** A folder in which only what exports wrote is ever replaced. Paths are relative, with `/`. */
export class ExportFolder {
  readonly root: string;
  /** Each line, with its place in the order of writing. */
  readonly #ledger: Map<string, number>;
  #lineCount: number;
  readonly #current = new Set<string>();
  readonly #folders = new Set<string>();
  #byStem: Map<string, string[]> | undefined;

  constructor(root: string) {
    this.root = root;
    refuseInsideBackup(root);
    if (existsSync(root) && !existsSync(`${root}/.`)) throw notOurs(root);
    const lines = readIfPresent(join(root, LEDGER))?.toString().split("\n") ?? [];
    if (lines[0] && lines[0] !== LEDGER_HEADING) throw notOurs(join(root, LEDGER));
    this.#ledger = new Map(lines.filter(Boolean).map((line, place) => [line, place]));
    this.#lineCount = lines.length;
  }

  /** Throws if something else stands at `path`. Gives the size of an earlier export's file there. */
  check(path: string): number | undefined {
    const stats = ifPresent(() => lstatSync(join(this.root, path), { throwIfNoEntry: false }));
    if (stats && !(stats.isFile() && this.#ledger.has(`${stats.size} ${path}`)))
      throw notOurs(join(this.root, path));
    return stats?.size;
  }

  /** The first attachment with this stem that an earlier export copied, under any conversation, and that is as it was left. */
  findAttachment(stem: string): string | undefined {
    if (!this.#byStem) {
      this.#byStem = new Map();
      for (const line of this.#ledger.keys()) {
        const [, path, found] = ATTACHMENT_LINE.exec(line) ?? [];
        if (path && found) addTo(this.#byStem, found.normalize(), path);
      }
    }
    const isIntact = (path: string): boolean =>
      this.#ledger.has(`${regularFileStats(join(this.root, path))?.size} ${path}`);
    const path = this.#byStem.get(stem.normalize())?.find(isIntact);
    return path && join(this.root, path);
  }

  /** Whether the file now at `path` was written after the one now at `other`, and so can have been made from it. */
  wroteLater(path: string, other: string): boolean {
    const placeOf = (file: string): number => this.#ledger.get(`${this.check(file)} ${file}`) ?? -1;
    return placeOf(path) > placeOf(other);
  }

  /** Makes an earlier export's file part of this one. */
  keep(path: string): void {
    this.#current.add(path);
  }

  async write(path: string, fill: (draft: Draft) => Promise<void> | void, modifiedAt?: Date): Promise<void> {
    const target = join(this.root, path);
    const earlierSize = this.check(path);
    this.#makeFolder(dirname(target));
    const draft = new Draft(target);
    try {
      await fill(draft);
      // The record comes first, so that an export that is killed leaves nothing it would not replace.
      this.#record(LEDGER_HEADING);
      if (draft.size !== earlierSize) this.#ledger.delete(`${draft.size} ${path}`);
      this.#record(`${draft.size} ${path}`);
      draft.publish(modifiedAt);
    } catch (error) {
      draft.discard();
      throw error;
    }
    this.keep(path);
  }

  save(path: string, content: string | Uint8Array, modifiedAt?: Date): Promise<void> {
    return this.write(path, (draft) => draft.write(content), modifiedAt);
  }

  countEarlierFiles(): number {
    const paths = new Set([...this.#ledger.keys()].map((line) => /^\d+ (.+)/s.exec(line)?.[1]));
    return [...paths].filter((path) => path && !this.#current.has(path) && existsSync(join(this.root, path)))
      .length;
  }

  #record(line: string): void {
    if (this.#ledger.has(line)) return;
    // The line break comes first, in case a full disk cut the last line short.
    appendFileSync(join(this.root, LEDGER), line === LEDGER_HEADING ? line : `\n${line}`, {
      mode: PRIVATE_FILE,
    });
    this.#ledger.set(line, this.#lineCount++);
  }

  #makeFolder(folder: string): void {
    if (this.#folders.has(folder)) return;
    refuseInsideBackup(folder);
    makePrivateFolder(folder);
    this.#folders.add(folder);
  }
}
