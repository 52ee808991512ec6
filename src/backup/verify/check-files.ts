import { join } from "node:path";
import { errnoOf } from "../../core/system-errors.js";
import { type Checksums, type RecordedChecksum, wasReceived } from "../checksums.js";
import { type Entry, fileIdOf, isFileId } from "../entry.js";
import { select } from "../file-filter.js";
import type { JobMeter } from "../job.js";
import { BLOCK_BYTES } from "../keys/cipher.js";
import type { ClassKeys } from "../keys/class-keys.js";
import {
  backupProblem,
  fileDamage,
  fileProblem,
  problemOf,
  type ReadReport,
  storedFileProblem,
} from "../problems.js";
import type { BackupReader } from "../reader.js";
import { isPayload } from "../shape.js";
import { shortness } from "../short-payload.js";
import { regularFileStats, type StoredFile, walk } from "../stored-file.js";
import { selectWanted, type Wanted } from "../wanted.js";
import type { Checker, Expected, Fault } from "./check-payload.js";

export interface FileCheckSetup {
  findings: ReadReport;
  meter: JobMeter;
  /** Absent in a quick check, which reads no content. */
  checker: Checker | undefined;
  /** Each is taken out when it has been compared. */
  checksums: Checksums;
  /** Files must lie just where a phone asks for them. */
  forPhone: boolean;
  only: Wanted | undefined;
}

/** The checks of a backup's single files, with a count of how many files each has covered. */
export class FileChecks {
  readonly covered = { files: 0, decryption: 0, digests: 0, checksums: 0, contents: 0 };
  readonly #setup: FileCheckSetup;

  constructor(setup: FileCheckSetup) {
    this.#setup = setup;
  }

  /** Every file that the manifest lists. Without `keys`, those of an encrypted backup are not tried. */
  async listed(reader: BackupReader, keys: ClassKeys | undefined): Promise<void> {
    const { findings, meter, only } = this.#setup;
    const { problems, warnings } = findings;
    for (const entry of reader.manifest.entries(only ? selectWanted(only) : select(), (problem) =>
      problems.push(problem),
    )) {
      if (isFileId(entry.id) && entry.id !== fileIdOf(entry.domain, entry.path)) {
        warnings.push(fileProblem(entry, "bad-record", "its name does not fit its id"));
      }
      if (entry.type === "file") {
        this.covered.files++;
        await this.#listedFile(reader, entry, keys).catch((error: unknown) =>
          problems.push(problemOf(error)),
        );
        await meter.addFile();
      } else {
        if (entry.garbled) problems.push(fileProblem(entry, "bad-record"));
        await meter.breathe();
      }
    }
    if (this.covered.files === 0 && problems.length === 0 && !only)
      problems.push(backupProblem("bad-manifest", `${reader.manifest.name} lists no files.`));
  }

  /** The files with a checksum that the manifest did not lead to: all of them, if it could not be read. */
  async unlisted(folder: string): Promise<void> {
    for (const [name, checksum] of this.#setup.checksums) {
      const fault = await this.#storedFault(folder, checksum);
      if (fault) this.#setup.findings.problems.push(storedFileProblem(name, ...fault));
      this.covered.checksums++;
      await this.#setup.meter.addFile();
    }
  }

  /** All that can be said of ciphertext with no password and no checksum: it is there, in whole blocks. */
  async locked(folder: string, staged: boolean): Promise<void> {
    const { findings, meter, checksums } = this.#setup;
    const { problems, warnings } = findings;
    const onUnreadable = (name: string, errno: string): unknown =>
      problems.push(storedFileProblem(name, "unreadable", errno));
    for (const { name, stats } of walk(folder, { staged, onUnreadable })) {
      await meter.breathe();
      if (!isPayload(name) || !stats.isFile()) continue;
      this.covered.files++;
      if (wasReceived(checksums.get(name))) this.covered.contents++;
      else if (stats.size % BLOCK_BYTES !== 0) problems.push(storedFileProblem(name, "truncated"));
      // Even an empty file has a block of padding, though some phones have left that out.
      else if (stats.size === 0)
        warnings.push({ ...storedFileProblem(name, "empty"), message: `The stored file ${name} is empty.` });
    }
    if (this.covered.files === 0 && !this.#setup.only)
      problems.push(backupProblem("missing", "The backup has a manifest, and not one of its files."));
  }

  async #listedFile(reader: BackupReader, entry: Entry, keys: ClassKeys | undefined): Promise<void> {
    const { findings, checker, forPhone, only } = this.#setup;
    const nested = `${entry.id.slice(0, 2)}/${entry.id}`;
    const recorded = this.#takeChecksum(nested) ?? this.#takeChecksum(entry.id);
    if (only && !recorded && !reader.payloads.find(entry)) throw fileDamage(entry, "left-out");
    const payload = reader.payloads.require(entry);
    const { size } = payload.stats;
    const encrypted = reader.protection === "encrypted";
    const key = keys?.unwrap(entry.wrappedKey);
    const sha1 = reader.digestOf(entry);
    const digested = sha1 !== undefined && checker !== undefined;
    const proven = digested || wasReceived(recorded);
    const asked = reader.manifest.name === "Manifest.db" ? nested : entry.id;
    let fault = await this.#fault(payload, recorded, { sha1, key });
    if (entry.garbled) fault ??= ["bad-record"];
    if (keys && !key) fault ??= ["bad-key"];
    if (encrypted && size % BLOCK_BYTES !== 0) fault ??= ["truncated"];
    if (forPhone && payload.name !== asked) fault ??= ["missing", `a phone looks for it at ${asked}`];
    if (keys) this.covered.decryption++;
    if (sha1) this.covered.digests++;
    if (proven) this.covered.contents++;
    if (fault) findings.problems.push(fileProblem(entry, ...fault));
    else if (size === 0 && entry.size > 0 && !digested) findings.warnings.push(fileProblem(entry, "empty"));
    // Ciphertext that still ends in valid padding was not cut.
    else if (!proven && !(key && checker)) {
      const warning = shortness(entry, payload, encrypted);
      if (warning) findings.warnings.push(warning);
    }
  }

  #takeChecksum(name: string): RecordedChecksum | undefined {
    const checksum = this.#setup.checksums.get(name);
    if (this.#setup.checksums.delete(name)) this.covered.checksums++;
    return checksum;
  }

  async #fault(
    file: StoredFile,
    recorded: RecordedChecksum | undefined,
    more?: Expected,
  ): Promise<Fault | undefined> {
    const { checker, meter } = this.#setup;
    if (checker) return checker.check(file, { ...more, sha256: recorded?.sha256 }, meter);
    return recorded && recorded.size !== file.stats.size ? ["checksum-mismatch"] : undefined;
  }

  async #storedFault(folder: string, checksum: RecordedChecksum): Promise<Fault | undefined> {
    const path = join(folder, checksum.path);
    try {
      const stats = regularFileStats(path);
      return stats ? await this.#fault({ path, name: checksum.path, stats }, checksum) : ["missing"];
    } catch (error) {
      if (errnoOf(error) === undefined) throw error;
      return ["unreadable", errnoOf(error)];
    }
  }
}
