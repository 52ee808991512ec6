import { createHash } from "node:crypto";
import { closeSync, fstatSync } from "node:fs";
import { writeFully } from "../../core/files.js";
import type { FileFacts } from "../backup-tree.js";
import type { Slots } from "./slots.js";

/** Writes one new file into a slot. */
export class SlotWriter {
  readonly slot: number;
  readonly #slots: Slots;
  readonly #fd: number;
  #open = true;

  constructor(slots: Slots) {
    this.#slots = slots;
    ({ slot: this.slot, fd: this.#fd } = slots.open());
  }

  write(bytes: Uint8Array): void {
    writeFully(this.#fd, bytes);
  }

  /** Gives their SHA-256. */
  writeAll(blocks: Iterable<Uint8Array>): string {
    const hash = createHash("sha256");
    for (const block of blocks) {
      this.write(block);
      hash.update(block);
    }
    return hash.digest("hex");
  }

  finish(): Omit<FileFacts, "sha256"> {
    const { size, mtimeMs } = fstatSync(this.#fd);
    this.#close();
    return { size, modifiedMs: Math.floor(mtimeMs) };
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
