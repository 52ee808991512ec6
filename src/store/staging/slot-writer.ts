import { createHash, type Hash, hash } from "node:crypto";
import { closeSync, fstatSync } from "node:fs";
import { writeFully } from "../../core/files.js";
import type { FileFacts } from "../backup-tree.js";
import type { Slots } from "./slots.js";

/** Writes one new file into a slot, hashing it on the way. */
export class SlotWriter {
  readonly slot: number;
  readonly #slots: Slots;
  readonly #fd: number;
  #hash: Hash | undefined;
  #sha256: string | undefined;
  #open = true;

  constructor(slots: Slots) {
    this.#slots = slots;
    ({ slot: this.slot, fd: this.#fd } = slots.open());
  }

  /** `isLast` lets a file that comes in one piece be hashed in one call, which is much cheaper. */
  write(bytes: Uint8Array, isLast = false): void {
    writeFully(this.#fd, bytes);
    if (isLast && !this.#hash) this.#sha256 = hash("sha256", bytes);
    else this.#hash = (this.#hash ?? createHash("sha256")).update(bytes);
  }

  finish(): FileFacts {
    const { size, mtimeMs } = fstatSync(this.#fd);
    this.#close();
    const sha256 = this.#sha256 ?? this.#hash?.digest("hex") ?? hash("sha256", "");
    return { size, modifiedMs: Math.floor(mtimeMs), sha256 };
  }

  /** Never throws: it runs while another failure is being reported, and resuming sweeps what it leaves. */
  abandon(): void {
    try {
      this.#close();
      this.#slots.delete(this.slot);
    } catch {}
  }

  #close(): void {
    if (!this.#open) return;
    this.#open = false;
    // Network shares report a failed write only here.
    closeSync(this.#fd);
  }
}
