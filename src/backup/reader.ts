import { createHash } from "node:crypto";
import type { Database } from "../core/sqlite.js";
import type { PlistDict } from "../plist/values.js";
import { type Entry, fileIdOf } from "./entry.js";
import { type Selection, select } from "./file-filter.js";
import { decryptPayload } from "./keys/cipher.js";
import type { ClassKeys } from "./keys/class-keys.js";
import type { Unlocker } from "./keys/unlocker.js";
import type { Manifest } from "./manifest/manifest.js";
import { type OpenedManifest, openManifest, type Protection } from "./manifest/open-manifest.js";
import { Payloads } from "./payloads.js";
import { fileDamage, type ProblemListener, problemOf } from "./problems.js";
import { COMPANION_SUFFIXES, openInPlace, openSqliteCopy } from "./sqlite-file.js";
import { observed } from "./stored-file.js";
import { readBackupPlist } from "./summary.js";

const SHA1_BYTES = 20;

/** An open backup as this package's jobs see it: the manifest, the payloads and the keys that join them. */
export class BackupReader {
  readonly folder: string;
  readonly manifest: Manifest;
  readonly manifestKey: Buffer | undefined;
  readonly protection: Protection;
  readonly payloads: Payloads;
  readonly #unlock: () => Promise<ClassKeys>;
  #keys: ClassKeys | undefined;

  private constructor(
    folder: string,
    opened: OpenedManifest,
    plist: PlistDict | undefined,
    unlocker: Unlocker,
  ) {
    this.folder = folder;
    this.manifest = opened.manifest;
    this.manifestKey = opened.manifestKey;
    this.protection = opened.protection;
    this.payloads = new Payloads(folder);
    this.#unlock = () => unlocker.keysFor(plist);
  }

  /** Needs the password only if the manifest itself is encrypted. */
  static async open(folder: string, unlocker: Unlocker): Promise<BackupReader> {
    const plist = readBackupPlist(folder, "Manifest.plist");
    return new BackupReader(folder, await openManifest(folder, plist, unlocker), plist, unlocker);
  }

  /** The keys of an encrypted backup; nothing for a plain one. */
  async unlock(): Promise<ClassKeys | undefined> {
    if (this.protection === "encrypted") this.#keys ??= await this.#unlock();
    return this.#keys;
  }

  entries(onProblem: ProblemListener, selection: Selection = select()): Iterable<Entry> {
    return this.manifest.entries(selection, onProblem);
  }

  /** The phone stores accents decomposed, and people type them composed. */
  find(domain: string, path: string): Entry | undefined {
    for (const spelling of new Set([path, path.normalize("NFD"), path.normalize("NFC")])) {
      const entry = this.manifest.findById(fileIdOf(domain, spelling));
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

  /** As `content`, and also throws at the end if the phone's digest or size shows the payload to be damaged. */
  async *checkedContent(entry: Entry): AsyncGenerator<Buffer> {
    const digest = this.digestOf(entry);
    const hash = digest && createHash("sha1");
    let length = 0;
    const stored = observed(this.payloads.read(entry), (chunk) => {
      length += chunk.length;
      hash?.update(chunk);
    });
    yield* this.content(entry, stored);
    if (hash && !hash.digest().equals(digest)) throw fileDamage(entry, "digest-mismatch");
    if (length === 0 && entry.size > 0) throw fileDamage(entry, "empty");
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
    return (usableInPlace ? openInPlace(path) : undefined) ?? openSqliteCopy(parts);
  }

  close(): void {
    this.manifest.close();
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
