import { statSync } from "node:fs";
import { join } from "node:path";
import { belongsToBackup } from "../backup/shape.js";
import { plistIfReadable } from "../backup/summary.js";
import { IbackupError } from "../core/errors.js";
import { ifReadable } from "../core/files.js";
import { asDate } from "../plist/values.js";
import { childPath, examineFile, type FileFacts, sha256Of } from "./backup-tree.js";
import { ChecksumLookup, type FileChecksum, readChecksumFile } from "./checksum-file.js";
import { modifiedMsOf, otherToolsStart } from "./file-times.js";
import type { PhoneLayout } from "./layout.js";
import type { SnapshotRecord } from "./record-file.js";
import {
  checksumFileIn,
  classKeysOf,
  listedSha256,
  readRecords,
  recordFolder,
  wasOverwritten,
} from "./records.js";

export const UNDECIDED =
  "Another tool has run a backup here and the files have lost their times, so its changes cannot be told from damage.";

/** A snapshot's record, and the folder that its backup lies in. */
export interface Recorded {
  record: SnapshotRecord;
  path: string;
}

/** Why a snapshot's checksums.txt is not the list that was written. A quick look goes by its size. */
export function listFault(layout: PhoneLayout, record: SnapshotRecord, quick = false): string | undefined {
  const file = checksumFileIn(recordFolder(layout, record.id));
  const stats = ifReadable(() => statSync(file));
  const isSound = (): boolean => {
    if (!stats?.isFile() || stats.size === 0 || stats.size !== (record.checksums?.size ?? stats.size))
      return false;
    if (quick) return true;
    if (record.checksums) return sha256Of(file) === record.checksums.sha256;
    let [files, size] = [0, 0];
    for (const listed of readChecksumFile(file)) [files, size] = [files + 1, size + listed.size];
    const isOfThisBackup = listedSha256(layout, record.id, "Status.plist") === record.fingerprint.status;
    return files === record.files && size === record.size && isOfThisBackup;
  };
  return ifReadable(isSound) ? undefined : "Its checksums.txt is missing or damaged.";
}

/** Nothing for a backup that the store has no record of. */
export function recordedAt(
  layout: PhoneLayout,
  { id, path }: { id: string; path: string },
): Recorded | undefined {
  const { kept, published } = readRecords(layout);
  const record = path === layout.published ? published : kept.find((each) => each.id === id);
  return record && { record, path };
}

/** Looks up payloads' checksums one at a time, by id. Nothing if the list is damaged. */
export function payloadChecksums(
  layout: PhoneLayout,
  recorded: Recorded,
): ((id: string) => FileChecksum | undefined) | undefined {
  if (listFault(layout, recorded.record, true)) return undefined;
  const checksums = ifReadable(() => new Checksums(layout, recorded));
  return (
    checksums &&
    ((id) => {
      const facts = checksums.folder(id.slice(0, 2)).get(id);
      return facts && { ...facts, path: `${id.slice(0, 2)}/${id}` };
    })
  );
}

/** The SHA-256 that each file of a snapshot must have. Going through them throws if the list is damaged. */
export function recordedChecksums(
  layout: PhoneLayout,
  snapshot: { id: string; path: string },
): Iterable<FileChecksum> | undefined {
  const recorded = recordedAt(layout, snapshot);
  if (!recorded) return undefined;
  return {
    *[Symbol.iterator]() {
      const fault = listFault(layout, recorded.record);
      if (fault === undefined) return yield* new Checksums(layout, recorded).all();
      throw new IbackupError("BACKUP_DAMAGED", `Snapshot ${recorded.record.id} is damaged. ${fault}`, {
        hint: "`ibackup verify --repair --from DIR` takes it from a copy of the store.",
      });
    },
  };
}

export const rewrittenWarning = (name: string): string =>
  `Another tool has rewritten ${name}, so its checksum no longer applies.`;

/** What the files of one snapshot must be, a folder at a time. The caller has seen that the list is sound. */
export class Checksums {
  readonly #record: SnapshotRecord;
  readonly #root: string;
  readonly #lookup: ChecksumLookup;
  /** Set if another tool has run a backup in the folder: files changed before this time are not its work. */
  readonly #otherToolFromMs: number | undefined;
  /** Another tool has run a backup in the folder, and nothing tells which files it has changed. */
  readonly isUndecided: boolean = false;

  constructor(layout: PhoneLayout, { record, path }: Recorded) {
    this.#record = record;
    this.#root = path;
    this.#lookup = new ChecksumLookup(checksumFileIn(recordFolder(layout, record.id)));
    if (path !== layout.published || !wasOverwritten(layout, record)) return;
    const sample = this.folders.flatMap((folder) =>
      [...this.listed(folder)]
        .slice(0, folder === "" ? 0 : 1)
        .map(([name, facts]) => [childPath(folder, name), facts] as const),
    );
    const startMs = otherToolsStart(path, new Map(sample));
    this.isUndecided = startMs === undefined;
    this.#otherToolFromMs = startMs ?? 0;
  }

  get folders(): string[] {
    return this.#lookup.folders;
  }

  /** As they were recorded, whatever has happened to the files. */
  listed(folder: string): Map<string, FileFacts> {
    const files = this.#lookup.folder(folder);
    const { origin, checksums, rewritten } = this.#record;
    const inheritedUpToMs =
      this.#record.inheritedUpToMs ?? (origin === "other-tool" && !checksums ? Infinity : 0);
    for (const [name, facts] of files) {
      if (!belongsToBackup(folder, name, false)) files.delete(name);
      else if (facts.modifiedMs <= inheritedUpToMs) facts.inherited = true;
    }
    for (const [name, facts] of folder === "" ? Object.entries(rewritten ?? {}) : []) files.set(name, facts);
    return files;
  }

  /** Those that still apply: all but the ones that another tool has had reason to change, and did. */
  folder(folder: string): Map<string, FileFacts> {
    const files = this.listed(folder);
    const fromMs = this.#otherToolFromMs;
    if (fromMs === undefined)
      return folder === "" ? new Map([...files, ...this.rewrittenPlists(files)]) : files;
    for (const [name, facts] of files) {
      const modifiedMs = modifiedMsOf(join(this.#root, folder, name)) ?? Infinity;
      if (modifiedMs !== facts.modifiedMs && (folder === "" || modifiedMs >= fromMs)) files.delete(name);
    }
    return files;
  }

  *all(): Generator<FileChecksum> {
    for (const folder of this.folders)
      for (const [name, facts] of this.folder(folder)) yield { ...facts, path: childPath(folder, name) };
  }

  /** Short of a backup, tools rewrite Info.plist when they start, and Manifest.plist for a new password. */
  rewrittenPlists(listed = this.listed("")): Map<string, FileFacts> {
    const { classKeys, date } = this.#record;
    const isRewritten = {
      "Info.plist": (): boolean =>
        (asDate(plistIfReadable(this.#root, "Info.plist")?.["Last Backup Date"]) ?? date) > date,
      "Manifest.plist": (): boolean =>
        classKeys !== undefined && classKeysOf(this.#root)?.every((key) => !classKeys.includes(key)) === true,
    };
    const rewritten = new Map<string, FileFacts>();
    for (const [name, test] of Object.entries(isRewritten)) {
      const found = ifReadable(() => examineFile(join(this.#root, name)));
      const before = listed.get(name);
      // Decay leaves a file's time alone.
      if (found && found.sha256 !== before?.sha256 && found.modifiedMs !== before?.modifiedMs && test())
        rewritten.set(name, { ...found, inherited: true });
    }
    return rewritten;
  }
}
