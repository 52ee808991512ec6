import { Backup } from "../../backup/backup.js";
import type { Entry } from "../../backup/entry.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { BackupReader } from "../../backup/reader.js";
import { IbackupError } from "../../core/errors.js";
import type { FoundFile } from "../../messages/model/source.js";
import { checkedFiles } from "../../messages/query/places.js";
import { Checksums, listFault, recordedAt } from "../../store/checksums.js";
import type { PhoneLayout } from "../../store/layout.js";
import { pickSnapshot, type ResolvedBackup } from "../../store/resolve.js";

/** A snapshot that stays open between requests, with whatever has been worked out from it. */
export class OpenSnapshot {
  readonly id: string;
  readonly backup: Backup;
  readonly resolved: ResolvedBackup;
  readonly fileOf: (entry: Entry) => FoundFile;
  /** What whoever looks into it should be told. */
  readonly notes: string[];
  readonly #derived = new Map<unknown, Promise<unknown>>();
  readonly #resources: { close(): void }[] = [];

  private constructor(id: string, reader: BackupReader, resolved: ResolvedBackup) {
    this.id = id;
    this.backup = new Backup(reader);
    this.resolved = resolved;
    this.fileOf = checkedFiles(this.backup, resolved.inStore);
    this.notes = reader.warnings.map(({ message }) => message);
  }

  static async open(layout: PhoneLayout, id: string, unlocker: Unlocker): Promise<OpenSnapshot> {
    const resolved = pickSnapshot(layout, id);
    const reader = await BackupReader.open(resolved.path, unlocker);
    try {
      await reader.unlock();
      const snapshot = new OpenSnapshot(id, reader, resolved);
      await snapshot.#checkManifest();
      return snapshot;
    } catch (error) {
      reader.close();
      throw error;
    }
  }

  /** False once a pull or a prune has moved it. */
  get isInPlace(): boolean {
    try {
      this.backup.reader.watch.check();
      return true;
    } catch {
      return false;
    }
  }

  entry(id: string): Entry {
    const entry = this.backup.reader.manifest.findById(id);
    if (entry?.type === "file") return entry;
    throw new IbackupError("NOT_FOUND", "This backup has no such file.", { hint: "Try an older backup." });
  }

  /** Runs `derive` only the first time that it succeeds. */
  once<T>(derive: (snapshot: OpenSnapshot) => Promise<T>): Promise<T> {
    if (!this.#derived.has(derive)) {
      const deriving = derive(this);
      this.#derived.set(derive, deriving);
      deriving.catch(() => this.#derived.delete(derive));
    }
    return this.#derived.get(derive) as Promise<T>;
  }

  /** Has it closed with the snapshot. */
  own<T extends { close(): void }>(resource: T): T {
    this.#resources.push(resource);
    return resource;
  }

  close(): void {
    for (const resource of [...this.#resources, this.backup]) resource.close();
  }

  /** A changed manifest can hide a file or give it another name, and SQLite would not notice. */
  async #checkManifest(): Promise<void> {
    const { inStore } = this.resolved;
    const recorded = inStore && recordedAt(inStore.layout, inStore.snapshot);
    if (!inStore || !recorded) return;
    if (listFault(inStore.layout, recorded.record, true)) {
      this.notes.push("The store's checksums are damaged, so files are not compared with them.");
      return;
    }
    const top = new Checksums(inStore.layout, recorded).folder("");
    await this.backup.reader.useChecksums([...top].map(([path, facts]) => ({ ...facts, path })));
    this.notes.push(...(await this.backup.reader.changedManifest()).map(({ message }) => message));
  }
}
