import { type Checksums, wasReceived } from "../checksums.js";
import type { JobMeter } from "../job.js";
import type { StoredFile } from "../stored-file.js";
import { type Checker, type Expected, type Fault, PayloadChecker } from "../verify/check-payload.js";

/** Judges files by the bytes that went into an archive, and reads one again only if that proved too little. */
export class PackedChecker implements Checker {
  readonly checksums: Checksums;
  /** By path, the faults that packing found and that no check has asked for yet. */
  readonly unclaimed = new Map<string, { name: string; fault: Fault }>();
  readonly #again = new PayloadChecker({ remember: false });

  constructor(checksums: Checksums) {
    this.checksums = checksums;
  }

  note({ path, name }: Pick<StoredFile, "path" | "name">, ...fault: Fault): void {
    this.unclaimed.set(path, { name, fault });
  }

  async check(file: StoredFile, { sha1, key }: Expected, meter: JobMeter): Promise<Fault | undefined> {
    const noted = this.unclaimed.get(file.path);
    if (this.unclaimed.delete(file.path)) return noted?.fault;
    if (wasReceived(this.checksums.get(file.name)) || (!sha1 && !key)) return undefined;
    return this.#again.check(file, { sha1, key }, meter);
  }
}
