import { createHash } from "node:crypto";
import { closeSync, fstatSync, openSync } from "node:fs";
import { PRIVATE_FILE, writeFully } from "../../core/files.js";
import type { FileFacts } from "../backup-tree.js";
import type { Slots } from "./slots.js";

/** Writes one new file into a slot, hashing it on the way. */
export class SlotWriter {
  readonly slot: number;
  readonly #slots: Slots;
  readonly #hash = createHash("sha256");
  readonly #fd: number;
  #open = true;

  constructor(slots: Slots) {
    this.#slots = slots;
    this.slot = slots.allocate();
    this.#fd = openSync(slots.path(this.slot), "wx", PRIVATE_FILE);
  }

  write(bytes: Uint8Array): void {
    writeFully(this.#fd, bytes);
    this.#hash.update(bytes);
  }

  finish(): FileFacts {
    const { size, mtimeMs } = fstatSync(this.#fd);
    this.#close();
    return { size, modifiedMs: Math.floor(mtimeMs), sha256: this.#hash.digest("hex") };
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
