import { Breach, type Channel, connectionLost } from "../wire/channel.js";
import type { Course } from "./course.js";
import { FRAME_CODE } from "./uploader.js";

/** A phone buffers each frame whole, and is killed for larger ones than hosts are known to send. */
const MAX_DATA = 32_768;

/** Takes the bytes of the file at `path`, piece by piece. */
export type Sink = (path: string, chunk: Buffer) => void;

/** Reads a file stream from the host. Gives each path's outcome: 0, or the status that its end frame names. */
export async function receiveFiles(
  channel: Channel,
  course: Course,
  paths: readonly string[],
  sink: Sink,
): Promise<Map<string, number>> {
  const outcomes = new Map<string, number>();
  for (let name = await channel.readFrame(); name.length > 0; name = await channel.readFrame()) {
    const path = name.toString();
    if (!paths.includes(path)) {
      if (name.includes("DLMessageDisconnect")) throw connectionLost();
      throw new Breach(`${JSON.stringify(path.slice(0, 100))} was sent but not asked for`);
    }
    const strike = course.pass("DLMessageDownloadFiles", path);
    if (strike) await course.suffer(strike);
    outcomes.set(path, await receiveFile(channel, path, sink));
  }
  return outcomes;
}

async function receiveFile({ reader }: Channel, path: string, sink: Sink): Promise<number> {
  for (;;) {
    if (reader.available < 5) await reader.need(5);
    const header = reader.take(5);
    const length = header.readUInt32BE() - 1;
    const code = header.readUInt8(4);
    if (length < 0 || length > MAX_DATA) throw new Breach(`a frame of ${path} claims ${length} bytes`);
    if (reader.available < length) await reader.need(length);
    if (code !== FRAME_CODE.data) {
      if (reader.take(length).includes("DLMessageDisconnect")) throw connectionLost();
      return 0 - code;
    }
    for (let left = length; left > 0; ) {
      const chunk = reader.takeSome(left);
      left -= chunk.length;
      sink(path, chunk);
    }
  }
}
