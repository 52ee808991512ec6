import { type FileReadResult, open } from "node:fs/promises";

const BLOCK_SIZE = 512 * 1024;

/**
 * A file's bytes, the next block being read while the caller uses this one. The two buffers are
 * reused, so a block is valid only until the next is asked for, and a gigabyte leaves no garbage.
 */
export async function* readAhead(path: string): AsyncGenerator<Buffer> {
  const file = await open(path);
  try {
    const blockSize = Math.min((await file.stat()).size + 1, BLOCK_SIZE);
    const start = (buffer: Buffer): Promise<FileReadResult<Buffer>> => {
      const reading = file.read(buffer, 0, blockSize);
      // Its failure is thrown where it is awaited, which may be much later.
      reading.catch(() => {});
      return reading;
    };
    let spare: Buffer = Buffer.allocUnsafe(blockSize);
    for (let next = start(Buffer.allocUnsafe(blockSize)); ; ) {
      const { bytesRead, buffer }: FileReadResult<Buffer> = await next;
      if (bytesRead === 0) return;
      next = start(spare);
      spare = buffer;
      yield buffer.subarray(0, bytesRead);
    }
  } finally {
    await file.close();
  }
}
