const BLOCK_SIZE = 64 * 1024;

/** Bytes that wait for a slow reader. They are copied together, so that small pieces hold no more memory than they count. */
export class Backlog {
  readonly #blocks: Buffer[] = [];
  #filled = BLOCK_SIZE;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  add(bytes: Buffer): void {
    this.#length += bytes.length;
    for (let at = 0; at < bytes.length; ) {
      let block = this.#blocks.at(-1);
      if (!block || this.#filled === BLOCK_SIZE) {
        block = Buffer.allocUnsafeSlow(BLOCK_SIZE);
        this.#blocks.push(block);
        this.#filled = 0;
      }
      const copied = bytes.copy(block, this.#filled, at);
      this.#filled += copied;
      at += copied;
    }
  }

  take(): Buffer | undefined {
    const block = this.#blocks.shift()?.subarray(0, Math.min(this.#length, BLOCK_SIZE));
    this.#length -= block?.length ?? 0;
    return block;
  }
}
