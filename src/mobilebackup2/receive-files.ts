import type { ByteReader } from "../core/byte-reader.js";
import { protocolError } from "../core/sockets.js";
import type { FileSink } from "./file-access.js";
import { MAX_PATH_BYTES } from "./paths.js";

export const FRAME_CODE = { end: 0x00, data: 0x0c } as const;
/** Phones send 256 KiB at most. Data is streamed, so this only catches a stream that lost its framing. */
const MAX_DATA_FRAME_BYTES = 256 * 1024 * 1024;
const MAX_ERROR_FRAME_BYTES = 64 * 1024;

export interface IncomingFiles {
  /** Gives the host path to write, or nothing to discard the file. */
  onFile(phonePath: string, hostPath: string): string | undefined;
  onBytes(count: number): void;
  /** The phone ended a file with an error text; it retries or drops the file itself. */
  onUnreadable(phonePath: string, text: string): void;
}

/** Reads one batch of files from the phone into `sink`, through the zero length that ends it. */
export async function receiveFiles(reader: ByteReader, sink: FileSink, files: IncomingFiles): Promise<void> {
  // Awaited only when the bytes are not there yet: most files are small, and many arrive in one read.
  const waitFor = (length: number): Promise<void> => {
    sink.idle();
    return reader.need(length);
  };
  const paths: string[] = [];
  for (;;) {
    if (reader.available < 4) await waitFor(4);
    const pathLength = reader.take(4).readUInt32BE(0);
    if (pathLength === 0 && paths.length === 0) return;
    if (pathLength > MAX_PATH_BYTES) {
      throw protocolError(
        `The phone announced a path of ${pathLength} bytes; the limit is ${MAX_PATH_BYTES}.`,
      );
    }
    if (reader.available < pathLength) await waitFor(pathLength);
    paths.push(reader.take(pathLength).toString());
    if (paths.length < 2) continue;

    const [phonePath = "", hostPath = ""] = paths.splice(0);
    const target = files.onFile(phonePath, hostPath);
    if (target !== undefined) sink.begin(target, phonePath);
    for (;;) {
      if (reader.available < 4) await waitFor(4);
      let remaining = reader.take(4).readUInt32BE(0) - 1;
      if (remaining < 0) throw protocolError("The phone sent an empty frame inside a file.");
      if (reader.available < 1) await waitFor(1);
      const code = reader.take(1)[0];
      if (remaining > (code === FRAME_CODE.data ? MAX_DATA_FRAME_BYTES : MAX_ERROR_FRAME_BYTES)) {
        throw protocolError(`The phone announced an oversized frame of ${remaining} bytes inside a file.`);
      }
      if (code !== FRAME_CODE.data) {
        if (reader.available < remaining) await waitFor(remaining);
        const text = reader.take(remaining);
        if (target !== undefined) sink.end(code === FRAME_CODE.end);
        if (code !== FRAME_CODE.end) files.onUnreadable(phonePath, text.toString());
        break;
      }
      while (remaining > 0) {
        if (reader.available === 0) await waitFor(1);
        const bytes = reader.takeSome(remaining);
        remaining -= bytes.length;
        files.onBytes(bytes.length);
        const backlog = target === undefined ? undefined : sink.write(bytes);
        if (backlog) await backlog;
      }
    }
  }
}
