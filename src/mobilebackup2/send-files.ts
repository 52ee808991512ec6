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
        await channel.writeAll(dataFrames(block));
        files.onBytes(block.length);
      }
      channel.writeFrame(Buffer.of(FRAME_CODE.end));
    } catch (error) {
      // Throws again if it was the connection that failed, and not the file.
      await channel.throwIfEnded();
      files.onFailure(error);
      const status = failureStatus(error);
      failures.set(path, status);
      channel.writeFrame(Buffer.concat([Buffer.of(-status.code), Buffer.from(status.text)]));
    }
  }
  channel.write(frame(Buffer.alloc(0)));
  return batchStatus(failures);
}

function* dataFrames(block: Buffer): Generator<Buffer> {
  for (let start = 0; start < block.length; start += DATA_FRAME_BYTES) {
    const data = block.subarray(start, start + DATA_FRAME_BYTES);
    const header = Buffer.alloc(5, FRAME_CODE.data);
    header.writeUInt32BE(data.length + 1);
    yield header;
    yield data;
  }
}
