import { type Entry, fileIdOf, typeOfMode } from "../entry.js";
import type { Selection } from "../file-filter.js";
import { backupProblem, manifestDamage, type ProblemListener } from "../problems.js";
import type { Manifest } from "./manifest.js";

const SIGNATURE = "mbdb";
const MAGIC = `${SIGNATURE}\x05\x00`;
const ABSENT = 0xffff;
/** Offsets in the fixed part of a record. */
const FIXED = { mode: 0, modified: 18, size: 30, attributeCount: 39, length: 40 } as const;

export const isMbdb = (start: Buffer): boolean => start.toString("latin1", 0, SIGNATURE.length) === SIGNATURE;

/** The manifest of iOS 9 and earlier: records one after another, never encrypted. */
export class MbdbManifest implements Manifest {
  readonly name = "Manifest.mbdb";
  readonly #bytes: Buffer;
  #offsetsById: Map<string, number> | undefined;

  constructor(bytes: Buffer) {
    if (bytes.toString("latin1", 0, MAGIC.length) !== MAGIC) {
      throw manifestDamage("Manifest.mbdb is empty or garbled, so no file can be listed.");
    }
    this.#bytes = bytes;
  }

  *entries(selection: Selection, onProblem: ProblemListener): Generator<Entry> {
    for (const { entry } of this.#records(onProblem))
      if (selection.matches(entry.domain, entry.path)) yield entry;
  }

  findById(id: string): Entry | undefined {
    if (!this.#offsetsById) {
      this.#offsetsById = new Map();
      for (const { entry, start } of this.#records(() => {})) this.#offsetsById.set(entry.id, start);
    }
    const offset = this.#offsetsById.get(id);
    return offset === undefined ? undefined : readRecord(this.#bytes, offset)?.entry;
  }

  /** The format has no index or count that could disagree with the records. */
  check(): void {}

  close(): void {
    this.#offsetsById = undefined;
  }

  /** The file as an unencrypted backup has it: no keys, and these digests, by id, in place of the old ones. */
  withoutKeys(digests: ReadonlyMap<string, Buffer>): Buffer {
    const pieces = [this.#bytes.subarray(0, MAGIC.length)];
    for (const { entry, start, digestStart, fixedStart, end } of this.#records(() => {})) {
      pieces.push(
        this.#bytes.subarray(start, digestStart),
        encodeString(digests.get(entry.id) ?? entry.digest),
        encodeString(undefined),
        this.#bytes.subarray(fixedStart, end),
      );
    }
    return Buffer.concat(pieces);
  }

  *#records(onProblem: ProblemListener): Generator<MbdbRecord> {
    for (let offset = MAGIC.length; offset < this.#bytes.length; ) {
      const record = readRecord(this.#bytes, offset);
      if (!record) {
        const message = `Manifest.mbdb is cut short or garbled at byte ${offset}; the files after it cannot be listed.`;
        onProblem(backupProblem("bad-manifest", message));
        return;
      }
      yield record;
      offset = record.end;
    }
  }
}

interface MbdbRecord {
  entry: Entry;
  start: number;
  digestStart: number;
  fixedStart: number;
  end: number;
}

/** Gives nothing if the record runs past the end or has no domain. */
function readRecord(bytes: Buffer, start: number): MbdbRecord | undefined {
  let end = start;
  const take = (length: number): Buffer => {
    end += length;
    return bytes.subarray(end - length, end);
  };
  const string = (): Buffer | undefined => {
    const prefix = take(2);
    const length = prefix.length === 2 ? prefix.readUInt16BE() : ABSENT;
    return length === ABSENT || length === 0 ? undefined : take(length);
  };
  const [domain, path = "", target] = [string(), string(), string()];
  const digestStart = end;
  const [digest, wrappedKey] = [string(), string()];
  const fixedStart = end;
  const fixed = take(FIXED.length);
  for (let strings = 2 * (fixed[FIXED.attributeCount] ?? 0); strings > 0; strings--) string();
  if (end > bytes.length || !domain) return undefined;
  const type = typeOfMode(fixed.readUInt16BE(FIXED.mode));
  const entry: Entry = {
    domain: domain.toString(),
    path: path.toString(),
    id: fileIdOf(domain, path),
    type: type ?? "file",
    size: Number(fixed.readBigUInt64BE(FIXED.size)),
    modifiedAt: new Date(fixed.readUInt32BE(FIXED.modified) * 1000),
    linkTarget: target?.toString(),
    digest,
    wrappedKey,
    garbled: type === undefined,
  };
  return { entry, start, digestStart, fixedStart, end };
}

function encodeString(value: Buffer | undefined): Buffer {
  const prefix = Buffer.alloc(2);
  prefix.writeUInt16BE(value?.length ?? ABSENT);
  return value ? Buffer.concat([prefix, value]) : prefix;
}
