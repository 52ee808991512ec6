import { join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { SlotWriter } from "./slot-writer.js";
import type { Staging } from "./staging.js";

export const END_WHOLE = 0;
export const END_CUT_SHORT = -1;
const FULL_BATCH = 128;

/** A path begins a file, a positive number is that many of the next bytes, and the constants above end it. */
export type IntakeStep = string | number | [omittedPath: string];

/** Writes one batch of files from the phone. After a failure it drops the rest. */
export class Intake {
  readonly #staging: Staging;
  #current: { path: string; writer: SlotWriter } | undefined;
  #count = 0;
  #failure: IbackupError | undefined;

  constructor(staging: Staging) {
    this.#staging = staging;
  }

  take(steps: readonly IntakeStep[], bytes: Uint8Array, digests: string[]): void {
    let offset = 0;
    let subject = this.#current?.path ?? "";
    try {
      for (const step of this.#failure ? [] : steps) {
        if (typeof step === "string") {
          subject = step;
          this.#count++;
          this.#current = { path: step, writer: this.#staging.beginFile(step) };
        } else if (typeof step !== "number") {
          this.#staging.change(["omitted", step[0], this.#staging.slots.next]);
        } else if (step > 0) {
          this.#current?.writer.write(bytes.subarray(offset, offset + step));
          offset += step;
        } else if (this.#current) {
          const sha256 = digests.shift();
          if (sha256 === undefined) throw new IbackupError("INTERNAL", "A file arrived without a checksum.");
          this.#staging.endFile(this.#current.path, this.#current.writer, step === END_WHOLE, sha256);
          this.#current = undefined;
        }
      }
      this.#staging.save();
      this.#staging.writeBack.wrote(offset);
    } catch (error) {
      this.#failure ??= toIbackupError(error, join(this.#staging.layout.store, subject));
      this.#abandonFile();
      throw this.#failure;
    }
  }

  /** Drops a file that was begun and not ended, and throws the first failure. */
  finish(): void {
    this.#abandonFile();
    if (this.#failure) throw this.#failure;
    // Another full batch is likely. This runs once the answer is on its way.
    // An omitted file would overtake the slots that wait, whose numbers tell the order of arrival.
    if (this.#count >= FULL_BATCH && !this.#staging.layout.only)
      setImmediate(() => this.#staging.slots.openAhead(FULL_BATCH));
  }

  #abandonFile(): void {
    this.#current?.writer.abandon();
    this.#current = undefined;
  }
}
