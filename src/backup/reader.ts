import { createHash } from "node:crypto";
import { Pacer } from "../core/pacer.js";
import type { Database } from "../core/sqlite.js";
import type { PlistDict } from "../plist/values.js";
import { type Checksums, collectChecksums, type RecordedChecksum, wasReceived } from "./checksums.js";
import { type Entry, fileIdOf } from "./entry.js";
import { type Selection, select } from "./file-filter.js";
import { decryptPayload } from "./keys/cipher.js";
import type { ClassKeys } from "./keys/class-keys.js";
import type { Unlocker } from "./keys/unlocker.js";
import { type Layers, layersOf } from "./layers.js";
import { hasPlainPayloads, KnownNames } from "./manifest/known-names.js";
import type { Manifest } from "./manifest/manifest.js";
import {
  type ManifestOptions,
  type OpenedManifest,
  openManifest,
  type Protection,
} from "./manifest/open-manifest.js";
import { Payloads } from "./payloads.js";
import {
  type BackupProblem,
  backupProblem,
  DamageError,
  fileDamage,
  type ProblemListener,
  problemOf,
  storedFileProblem,
} from "./problems.js";
import { shortness } from "./short-payload.js";
import { COMPANION_SUFFIXES, openInPlace, openSqliteCopy } from "./sqlite-file.js";
import { observed, readChunks, sha256Of } from "./stored-file.js";
import { plistIfReadable, readBackupPlist } from "./summary.js";
import { BackupWatch } from "./watch.js";

const SHA1_BYTES = 20;

export interface ReaderOptions extends ManifestOptions {
  /** Opens a plain, unfinished backup even if it has no usable manifest. */
  byName?: boolean | undefined;
  /** One that began earlier, such as before a password was asked for. */
  watch?: BackupWatch | undefined;
}

interface Parts extends OpenedManifest {
  folder: string;
  layers: Layers;
  payloads: Payloads;
  plist: PlistDict | undefined;
  watch: BackupWatch;
  noManifest?: DamageError;
}

/** An open backup as this package's jobs see it: the manifest, the payloads and the keys that join them. */
export class BackupReader {
  readonly folder: string;
  readonly layers: Layers;
  readonly manifest: Manifest;
  readonly manifestKey: Buffer | undefined;
  /** Why there is no manifest, if files are found by their names alone. */
  readonly noManifest: DamageError | undefined;
  readonly protection: Protection;
  readonly payloads: Payloads;
  readonly watch: BackupWatch;
  /** What whoever reads this backup should be told. */
  readonly warnings: BackupProblem[] = [];
  readonly #unlock: () => Promise<ClassKeys>;
  #keys: ClassKeys | undefined;
  #checksums: Checksums | undefined;

  private constructor(parts: Parts, unlocker: Unlocker) {
    this.folder = parts.folder;
    this.layers = parts.layers;
    this.manifest = parts.manifest;
    this.manifestKey = parts.manifestKey;
    this.noManifest = parts.noManifest;
    this.protection = parts.protection;
    this.payloads = parts.payloads;
    this.watch = parts.watch;
    this.#unlock = () => unlocker.keysFor(parts.plist);
    const { unfinished } = parts.layers;
    if (unfinished !== undefined) {
      const message = `The backup ${this.folder} is unfinished: ${unfinished}. Files may be missing or out of date.`;
      this.warnings.push(backupProblem("unfinished", message));
    }
  }

  /** Needs the password only if the manifest itself is encrypted. */
  static open(folder: string, unlocker: Unlocker, options: ReaderOptions = {}): Promise<BackupReader> {
    const { watch = new BackupWatch(folder) } = options;
    return watch.explaining(async () => {
      const layers = layersOf(folder);
      const payloads = new Payloads(layers.roots, watch);
      const plist = plistIfReadable(layers.top, "Manifest.plist");
      const opened = await openManifest(layers.top, payloads, plist, unlocker, options).catch(
        (error: unknown) => {
          if (!(error instanceof DamageError)) throw error;
          // If the disk refuses the plist, that is the cause to name.
          if (!plist) readBackupPlist(layers.top, "Manifest.plist");
          if (!options.byName || layers.unfinished === undefined || !hasPlainPayloads(folder, plist))
            throw error;
          return { manifest: new KnownNames(payloads), protection: "none" as const, noManifest: error };
        },
      );
      return watch.checked(new BackupReader({ ...opened, folder, layers, payloads, plist, watch }, unlocker));
    });
  }

  /** Has `checkedContent` compare files with a store's checksums. */
  async useChecksums(recorded: Iterable<RecordedChecksum>): Promise<void> {
    this.#checksums = await collectChecksums(recorded, new Pacer());
    this.watch.check();
  }

  /** Whether the manifest or its plist differs from the checksums in use, so that names or keys may be wrong. */
  async changedManifest(): Promise<BackupProblem[]> {
    const problems: BackupProblem[] = [];
    for (const path of [this.manifest.name, "Manifest.plist"]) {
      const sha256 = this.#checksums?.get(path)?.sha256;
      if (sha256 === undefined) continue;
      // One that cannot be read is reported by whoever needs it.
      const found = await sha256Of(readChunks(this.layers.top(path))).catch(() => sha256);
      if (found !== sha256) problems.push(storedFileProblem(path, "checksum-mismatch"));
    }
    if (problems.length > 0) this.watch.check();
    return problems;
  }

  /** The keys of an encrypted backup; nothing for a plain one. */
  async unlock(): Promise<ClassKeys | undefined> {
    if (this.protection === "encrypted") this.#keys ??= await this.#unlock();
    return this.#keys;
  }

  entries(onProblem: ProblemListener, selection: Selection = select()): Iterable<Entry> {
    return this.manifest.entries(selection, onProblem, (id) => this.payloads.find({ id }) !== undefined);
  }

  /** Without a manifest, to find nothing is no proof that the backup has nothing. */
  throwIfNoneKnown(selection: Selection): void {
    if (this.noManifest && [...this.entries(() => {}, selection)].length === 0) throw this.noManifest;
  }

  /** The phone stores accents decomposed, and people type them composed. */
  find(domain: string, path: string): Entry | undefined {
    for (const spelling of new Set([path, path.normalize("NFD"), path.normalize("NFC")])) {
      const entry = this.manifest.findById(fileIdOf(domain, spelling), { domain, path: spelling });
      if (entry?.domain === domain) return entry;
    }
    return undefined;
  }

  /** A file's plain content. A damaged one gives all that can be read of it, then throws BACKUP_DAMAGED. */
  async *content(
    entry: Entry,
    stored: AsyncIterable<Buffer> = this.payloads.read(entry),
  ): AsyncGenerator<Buffer> {
    const keys = await this.unlock();
    if (!keys) return yield* stored;
    const key = keys.unwrap(entry.wrappedKey);
    if (!key) throw fileDamage(entry, entry.garbled ? "bad-record" : "bad-key");
    if (!(yield* decryptPayload(stored, key))) throw fileDamage(entry, "truncated");
  }

  /** As `content`, and also throws at the end if a digest, a checksum or the size shows the payload to be damaged. */
  async *checkedContent(
    entry: Entry,
    onWarning?: ProblemListener,
    checksum = this.#checksums?.get(`${entry.id.slice(0, 2)}/${entry.id}`) ?? this.#checksums?.get(entry.id),
  ): AsyncGenerator<Buffer> {
    yield* this.#checked(entry, checksum, (stored) => this.content(entry, stored), onWarning);
  }

  /** What `checkedContent` would find wrong with a payload that has this checksum, without decrypting it. */
  async problemWith(
    entry: Entry,
    checksum: RecordedChecksum | undefined,
  ): Promise<BackupProblem | undefined> {
    try {
      for await (const _ of this.#checked(entry, checksum, (stored) => stored));
      return undefined;
    } catch (error) {
      return problemOf(error);
    }
  }

  /** The SHA-1 that the stored bytes must have, where the phone recorded one that still applies. */
  digestOf(entry: Entry): Buffer | undefined {
    return this.protection !== "decrypted" && entry.digest?.length === SHA1_BYTES ? entry.digest : undefined;
  }

  async openDatabase(entry: Entry): Promise<Database> {
    const { path } = this.payloads.require(entry);
    const parts = new Map([["", () => this.#readablePart(entry)]]);
    for (const suffix of COMPANION_SUFFIXES) {
      const companion = this.find(entry.domain, entry.path + suffix);
      if (companion && this.payloads.find(companion)?.stats.size)
        parts.set(suffix, () => this.#readablePart(companion));
    }
    const usableInPlace = this.protection !== "encrypted" && parts.size === 1;
    const database = await this.watch.explaining(
      async () => (usableInPlace ? openInPlace(path) : undefined) ?? openSqliteCopy(parts),
    );
    return this.watch.checked(database);
  }

  close(): void {
    this.manifest.close();
  }

  async *#checked(
    entry: Entry,
    checksum: RecordedChecksum | undefined,
    decode: (stored: AsyncIterable<Buffer>) => AsyncIterable<Buffer>,
    onWarning?: ProblemListener,
  ): AsyncGenerator<Buffer> {
    const digest = this.digestOf(entry);
    const [apples, ours] = [digest && createHash("sha1"), checksum && createHash("sha256")];
    let length = 0;
    const stored = observed(this.payloads.read(entry), (chunk) => {
      length += chunk.length;
      apples?.update(chunk);
      ours?.update(chunk);
    });
    yield* decode(stored);
    if (digest && !apples?.digest().equals(digest)) throw fileDamage(entry, "digest-mismatch");
    if (ours?.digest("hex") !== checksum?.sha256) throw fileDamage(entry, "checksum-mismatch");
    if (length >= entry.size || digest || wasReceived(checksum)) return;
    if (length === 0) throw fileDamage(entry, "empty");
    // Ciphertext that still ends in valid padding was not cut.
    const warning = this.protection !== "encrypted" && shortness(entry, this.payloads.require(entry), false);
    if (warning) onWarning?.(warning);
  }

  /** SQLite can tell for itself what a database with a bad end is still good for. */
  async *#readablePart(entry: Entry): AsyncGenerator<Buffer> {
    try {
      yield* this.content(entry);
    } catch (error) {
      if (problemOf(error).kind !== "truncated") throw error;
    }
  }
}
