import { type Channel, frame } from "../lockdown/channel.js";
import { FRAME_CODE } from "./receive-files.js";
import { batchStatus, failureStatus, type Status } from "./status.js";

/** The phone buffers each frame whole, and large ones get its daemon killed. */
const DATA_FRAME_BYTES = 32 * 1024;

export interface OutgoingFiles {
  read(path: string): AsyncIterable<Buffer>;
  onBytes(count: number): void;
  onFailure(error: unknown): void;
}

/** Sends the files that the phone asked for. One that cannot be read is reported, and the rest still go. */
export async function sendFiles(
  channel: Channel,
  paths: readonly string[],
  files: OutgoingFiles,
): Promise<Status> {
  const failures = new Map<string, Status>();
  for (const path of paths) {
    channel.writeFrame(Buffer.from(path));
    try {
      for await (const block of files.read(path)) {
        channel.write(dataFrames(block));
        files.onBytes(block.length);
        await channel.drain();
      }
      channel.writeFrame(Buffer.of(FRAME_CODE.end));
    } catch (error) {
      // Throws again if it was the connection that failed, and not the file.
      await channel.drain();
      files.onFailure(error);
      const status = failureStatus(error);
      failures.set(path, status);
      channel.writeFrame(Buffer.concat([Buffer.of(-status.code), Buffer.from(status.text)]));
    }
  }
  channel.write(frame(Buffer.alloc(0)));
  return batchStatus(failures);
}

function dataFrames(block: Buffer): Buffer {
  const frames = Buffer.allocUnsafe(block.length + 5 * Math.ceil(block.length / DATA_FRAME_BYTES));
  let filled = 0;
  for (let start = 0; start < block.length; start += DATA_FRAME_BYTES) {
    const length = block.copy(frames, filled + 5, start, start + DATA_FRAME_BYTES);
    frames.writeUInt32BE(length + 1, filled);
    frames[filled + 4] = FRAME_CODE.data;
    filled += 5 + length;
  }
  return frames;
}
