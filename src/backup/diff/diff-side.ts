import { createHash } from "node:crypto";
import type { AppNames } from "../app-names.js";
import type { Entry } from "../entry.js";
import type { Selection } from "../file-filter.js";
import type { JobMeter } from "../job.js";
import { fileProblem, type ProblemListener, problemOf } from "../problems.js";
import type { BackupReader } from "../reader.js";

/** One of two backups that are compared. It reports its own damage, and the comparison goes on. */
export class Side {
  readonly #reader: BackupReader;
  readonly #meter: JobMeter;
  readonly #report: ProblemListener;

  constructor(reader: BackupReader, meter: JobMeter, report: ProblemListener) {
    this.#reader = reader;
    this.#meter = meter;
    this.#report = report;
  }

  async *files(selection: Selection, apps: AppNames): AsyncGenerator<Entry> {
    for (const entry of this.#reader.entries(this.#report, selection)) {
      apps.learn(entry.domain);
      if (entry.garbled) this.#report(fileProblem(entry, "bad-record"));
      if (entry.type !== "directory") yield entry;
      await this.#meter.breathe();
    }
  }

  counterpart({ id }: Entry): Entry | undefined {
    try {
      const entry = this.#reader.manifest.findById(id);
      return entry?.type === "directory" ? undefined : entry;
    } catch (error) {
      this.#report(problemOf(error));
      return undefined;
    }
  }

  /** Gives nothing where that cannot be told, which is reported unless neither side has the content. */
  async contentDiffers(entry: Entry, other: Side, otherEntry: Entry): Promise<boolean | undefined> {
    const [here, there] = [
      this.#reader.payloads.find(entry)?.stats,
      other.#reader.payloads.find(otherEntry)?.stats,
    ];
    if (!here && !there) return undefined;
    // Snapshots share an unchanged file as a hard link.
    if (here?.ino && here.ino === there?.ino && here.dev === there.dev && here.mtimeMs === there.mtimeMs)
      return false;
    const [a, b] = [await this.#hash(entry), await other.#hash(otherEntry)];
    return a === undefined || b === undefined ? undefined : a !== b;
  }

  async #hash(entry: Entry): Promise<string | undefined> {
    const hash = createHash("sha256");
    try {
      for await (const chunk of this.#reader.content(entry)) {
        hash.update(chunk);
        await this.#meter.addBytes(chunk.length);
      }
      return hash.digest("hex");
    } catch (error) {
      this.#report(problemOf(error));
      return undefined;
    }
  }
}
