import { join } from "node:path";
import { errnoOf } from "../../core/system-errors.js";
import { type Entry, fileIdOf, isFileId } from "../entry.js";
import type { JobMeter } from "../job.js";
import { BLOCK_BYTES } from "../keys/cipher.js";
import type { ClassKeys } from "../keys/class-keys.js";
import { fileProblem, problemOf, storedFileProblem } from "../problems.js";
import type { BackupReader } from "../reader.js";
import { isSqliteFile } from "../sqlite-file.js";
import { regularFileStats, type StoredFile, walk } from "../stored-file.js";
import type { Fault, PayloadChecker, RecordedChecksum } from "./check-payload.js";
import type { Findings } from "./check-plists.js";

/** The phone sends compacted copies of databases, whose length says nothing. */
const DATABASE_NAME = /(\.(db|sqlite\w*|sql|storedata|store|plsql|kgdb)|-(wal|shm|journal))$/i;

/** The checks of a backup's single files, with a count of how many files each has covered. */
export class FileChecks {
  readonly covered = { files: 0, decryption: 0, digests: 0, checksums: 0, contents: 0 };
  readonly #findings: Findings;
  readonly #meter: JobMeter;
  /** Absent in a quick check, which reads no content. */
  readonly #checker: PayloadChecker | undefined;
  /** By stored name, those not yet compared. */
  readonly #checksums = new Map<string, RecordedChecksum>();

  constructor(findings: Findings, meter: JobMeter, checker: PayloadChecker | undefined) {
    this.#findings = findings;
    this.#meter = meter;
    this.#checker = checker;
  }

  expectChecksum(checksum: RecordedChecksum): void {
    this.#checksums.set(checksum.path, checksum);
  }

  /** Every file that the manifest lists. Without `keys`, those of an encrypted backup are not tried. */
  async listed(reader: BackupReader, keys: ClassKeys | undefined): Promise<void> {
    const { problems, warnings } = this.#findings;
    for (const entry of reader.entries((problem) => problems.push(problem))) {
      if (isFileId(entry.id) && entry.id !== fileIdOf(entry.domain, entry.path)) {
        warnings.push(fileProblem(entry, "bad-record", "its name does not fit its id"));
      }
      if (entry.type === "file") {
        this.covered.files++;
        await this.#listedFile(reader, entry, keys).catch((error: unknown) =>
          problems.push(problemOf(error)),
        );
        await this.#meter.addFile();
      } else {
        if (entry.garbled) problems.push(fileProblem(entry, "bad-record"));
        await this.#meter.breathe();
      }
    }
  }

  /** The files with a checksum that the manifest did not lead to: all of them, if it could not be read. */
  async unlisted(folder: string): Promise<void> {
    for (const [name, { sha256 }] of this.#checksums) {
      const fault = await this.#storedFault(join(folder, name), name, sha256);
      if (fault) this.#findings.problems.push(storedFileProblem(name, ...fault));
      this.covered.checksums++;
      await this.#meter.addFile();
    }
  }

  /** All that can be said of ciphertext with no password and no checksum: it comes in whole blocks. */
  async blockLengths(folder: string): Promise<void> {
    for (const { name, stats } of walk(folder)) {
      const isCiphertext = name === "Manifest.db" || isFileId(name.replace(/^[0-9a-f]{2}\//, ""));
      if (isCiphertext && stats.isFile() && stats.size % BLOCK_BYTES !== 0 && !this.#wasReceived(name)) {
        this.#findings.problems.push(storedFileProblem(name, "truncated"));
      }
      await this.#meter.breathe();
    }
  }

  async #listedFile(reader: BackupReader, entry: Entry, keys: ClassKeys | undefined): Promise<void> {
    const recorded =
      this.#takeChecksum(`${entry.id.slice(0, 2)}/${entry.id}`) ?? this.#takeChecksum(entry.id);
    const payload = reader.payloads.require(entry);
    const encrypted = reader.protection === "encrypted";
    const key = keys?.unwrap(entry.wrappedKey);
    const sha1 = reader.digestOf(entry);
    const proven = sha1 !== undefined || (recorded !== undefined && !recorded.inherited);
    let fault = await this.#checker?.check(payload, { sha256: recorded?.sha256, sha1, key }, this.#meter);
    if (entry.garbled) fault ??= ["bad-record"];
    if (keys && !key) fault ??= ["bad-key"];
    if (encrypted && payload.stats.size % BLOCK_BYTES !== 0) fault ??= ["truncated"];
    if (keys) this.covered.decryption++;
    if (sha1) this.covered.digests++;
    if (proven) this.covered.contents++;
    if (fault) this.#findings.problems.push(fileProblem(entry, ...fault));
    else if (payload.stats.size === 0 && entry.size > 0)
      this.#findings.warnings.push(fileProblem(entry, "empty"));
    else if (this.#checker && !proven && isSuspiciouslyShort(entry, payload, encrypted)) {
      this.#findings.warnings.push(
        fileProblem(entry, "size-mismatch", `${payload.stats.size} bytes stored, ${entry.size} listed`),
      );
    }
  }

  #wasReceived(name: string): boolean {
    const checksum = this.#checksums.get(name);
    return checksum !== undefined && !checksum.inherited;
  }

  #takeChecksum(name: string): RecordedChecksum | undefined {
    const checksum = this.#checksums.get(name);
    if (this.#checksums.delete(name)) this.covered.checksums++;
    return checksum;
  }

  async #storedFault(path: string, name: string, sha256: string): Promise<Fault | undefined> {
    try {
      const stats = regularFileStats(path);
      return stats ? await this.#checker?.check({ path, name, stats }, { sha256 }, this.#meter) : ["missing"];
    } catch (error) {
      if (errnoOf(error) === undefined) throw error;
      return ["unreadable", errnoOf(error)];
    }
  }
}

/** Ciphertext that still ends in valid padding was not cut, so only plain files can look it. */
function isSuspiciouslyShort(entry: Entry, { path, stats }: StoredFile, encrypted: boolean): boolean {
  return !encrypted && stats.size < entry.size && !DATABASE_NAME.test(entry.path) && !isSqliteFile(path);
}
