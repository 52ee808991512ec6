import { createHash, type Decipher } from "node:crypto";
import { type Entry, plainChunks, STAMP_SIZE, stampOf } from "../content/entry.js";
import type { Keybag } from "../content/keybag.js";
import { digestOf, type Recorded } from "../content/records.js";

const SQLITE_HEADER = "SQLite format 3\0";

/** Takes in one file of a restore, decrypts it and checks it against its record. */
export class RestoredFile {
  readonly #record: Recorded;
  readonly #decipher: Decipher | undefined;
  readonly #stored = createHash("sha1");
  readonly #plain = createHash("sha256");
  /** Dropped once the file proves to be a generated one, which can be made again. */
  #chunks: Buffer[] | undefined = [];
  #storedSize = 0;
  #size = 0;

  constructor(record: Recorded, keybag: Keybag | undefined) {
    this.#record = record;
    this.#decipher = keybag?.decipher(record.wrappedKey);
  }

  write(chunk: Buffer): void {
    this.#storedSize += chunk.length;
    if (this.#record.digest) this.#stored.update(chunk);
    this.#take(this.#decipher?.update(chunk) ?? chunk);
  }

  /** Throws if the file is not what the manifest says. */
  finish(): Entry {
    const { digest, wrappedKey: _, ...entry } = this.#record;
    if (this.#decipher && this.#storedSize > 0) this.#take(this.#decipher.final());
    if (digest && !digest.equals(this.#stored.digest())) throw new Error("it does not match its digest");
    if (!this.#chunks) {
      if (this.#plain.digest().equals(digestOf("sha256", plainChunks(entry)))) return entry;
      throw new Error("it is not the file that was backed up");
    }
    const data = Buffer.concat(this.#chunks);
    // A phone sends a compacted copy of a database, so its recorded size is only a hint.
    if (data.length !== entry.size && data.toString("latin1", 0, SQLITE_HEADER.length) !== SQLITE_HEADER) {
      throw new Error(`it has ${data.length} bytes instead of ${entry.size}`);
    }
    return { ...entry, size: data.length, data };
  }

  #take(chunk: Buffer): void {
    const completesStamp = this.#size < STAMP_SIZE && this.#size + chunk.length >= STAMP_SIZE;
    this.#size += chunk.length;
    this.#plain.update(chunk);
    this.#chunks?.push(chunk);
    if (completesStamp && Buffer.concat(this.#chunks ?? [], STAMP_SIZE).equals(stampOf(this.#record))) {
      this.#chunks = undefined;
    }
  }
}
