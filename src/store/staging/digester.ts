import { createHash, type Hash, hash } from "node:crypto";
import type { IntakeStep } from "./intake.js";

/** Takes the checksums of arriving files. */
export class Digester {
  #begun: Hash | undefined;

  /** Gives the SHA-256 of each file that ends in these steps, whose bytes lie from `start` on. */
  digest(steps: readonly IntakeStep[], memory: SharedArrayBuffer, start: number): string[] {
    const digests: string[] = [];
    let offset = start;
    let whole: Uint8Array | undefined;
    for (const [i, step] of steps.entries()) {
      if (typeof step === "string") this.#begun = undefined;
      if (typeof step !== "number") continue;
      if (step > 0) {
        const bytes = new Uint8Array(memory, offset, step);
        offset += step;
        // A file that comes in one piece is hashed in one call, which is much cheaper.
        if (!this.#begun && isEnd(steps[i + 1])) whole = bytes;
        else this.#begun = (this.#begun ?? createHash("sha256")).update(bytes);
      } else {
        digests.push(this.#begun?.digest("hex") ?? hash("sha256", whole ?? ""));
        this.#begun = whole = undefined;
      }
    }
    return digests;
  }
}

export const isEnd = (step: IntakeStep | undefined): boolean => typeof step === "number" && step <= 0;
