import { createHash } from "node:crypto";
import { errnoOf } from "../../core/system-errors.js";
import type { JobMeter } from "../job.js";
import { BLOCK_BYTES, endsInPadding } from "../keys/cipher.js";
import type { FileProblemKind } from "../problems.js";
import { readChunks, type StoredFile } from "../stored-file.js";

const TAIL_BYTES = 2 * BLOCK_BYTES;

/** What is known of a stored file's content. */
export interface Expected {
  sha256?: string | undefined;
  sha1?: Buffer | undefined;
  /** The key under which it must end in valid padding. */
  key?: Buffer | undefined;
}

export type Fault = readonly [kind: FileProblemKind, detail?: string | undefined];

export type Checker = Pick<PayloadChecker, "check">;

/** Reads stored files and judges them. One that snapshots share as a hard link is read once. */
export class PayloadChecker {
  readonly #verdicts: Map<string, Fault | undefined> | undefined;

  /** Remembering costs about 100 bytes a file, which only pays when several snapshots are checked. */
  constructor({ remember }: { remember: boolean }) {
    this.#verdicts = remember ? new Map() : undefined;
  }

  async check(file: StoredFile, expected: Expected, meter: JobMeter): Promise<Fault | undefined> {
    const { dev, ino, nlink, mtimeMs } = file.stats;
    if (!this.#verdicts || nlink < 2) return readAndJudge(file, expected, meter);
    const question = createHash("sha1")
      .update(
        [
          file.name,
          dev,
          ino,
          mtimeMs,
          expected.sha256,
          expected.sha1?.toString("hex"),
          expected.key?.toString("hex"),
        ].join(),
      )
      .digest("base64");
    if (!this.#verdicts.has(question))
      this.#verdicts.set(question, await readAndJudge(file, expected, meter));
    return this.#verdicts.get(question);
  }
}

async function readAndJudge(
  { path }: StoredFile,
  { sha256, sha1, key }: Expected,
  meter: JobMeter,
): Promise<Fault | undefined> {
  const ours = sha256 === undefined ? undefined : createHash("sha256");
  const apples = sha1 && createHash("sha1");
  let tail = Buffer.alloc(0);
  try {
    for await (const chunk of readChunks(path)) {
      ours?.update(chunk);
      apples?.update(chunk);
      if (key) tail = Buffer.concat([tail, chunk.subarray(-TAIL_BYTES)]).subarray(-TAIL_BYTES);
      await meter.addBytes(chunk.length);
    }
  } catch (error) {
    if (errnoOf(error) === undefined) throw error;
    return ["unreadable", errnoOf(error)];
  }
  if (ours && ours.digest("hex") !== sha256) return ["checksum-mismatch"];
  if (apples && !apples.digest().equals(sha1)) return ["digest-mismatch"];
  if (key && tail.length > 0 && !endsInPadding(tail, key)) return ["truncated"];
  return undefined;
}
