const MOST_BYTES_PER_CODE_UNIT = 3;

/** Collects a file's text as UTF-8. `Buffer.from` would go through each piece twice, first to measure it. */
export class TextBuffer {
  size = 0;
  #bytes = Buffer.alloc(0);

  append(text: string): void {
    const needed = this.size + text.length * MOST_BYTES_PER_CODE_UNIT;
    if (needed > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], needed * 2);
    this.size += this.#bytes.write(text, this.size);
  }

  /** Gives the content, and starts afresh. */
  take(): Buffer {
    const content = Buffer.from(this.#bytes.subarray(0, this.size));
    this.size = 0;
    return content;
  }
}
