import { closeSync, openSync, readSync } from "node:fs";

const BLOCK_SIZE = 256 * 1024;
const NEWLINE = 0x0a;

/** The lines of a file, in flat memory. A last line that a crash cut before its newline is left out. */
export function* readLines(path: string): Generator<string> {
  const fd = openSync(path, "r");
  try {
    const block = Buffer.allocUnsafe(BLOCK_SIZE);
    let held = 0;
    for (;;) {
      const count = readSync(fd, block, held, BLOCK_SIZE - held, null);
      if (count === 0) return;
      const filled = block.subarray(0, held + count);
      let start = 0;
      for (let end = filled.indexOf(NEWLINE); end >= 0; end = filled.indexOf(NEWLINE, start)) {
        yield filled.toString("utf8", start, end);
        start = end + 1;
      }
      // A whole block without a newline is not ours: a power cut can leave runs of zeros.
      held = start === 0 && filled.length === BLOCK_SIZE ? 0 : filled.copy(block, 0, start);
    }
  } finally {
    closeSync(fd);
  }
}
