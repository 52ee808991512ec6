import type { ByteReader } from "../../core/byte-reader.js";
import { protocolError } from "../../core/sockets.js";

// RemoteXPC borrows HTTP/2's frames but leaves HEADERS empty, which node:http2 refuses.

export const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
export const FRAME = {
  data: 0,
  headers: 1,
  reset: 3,
  settings: 4,
  ping: 6,
  goAway: 7,
  windowUpdate: 8,
} as const;
export const FRAME_FLAG = { ack: 0x1, endHeaders: 0x4, padded: 0x8 } as const;

const HEADER_SIZE = 9;
const SETTING_SIZE = 6;
const INITIAL_WINDOW_SETTING = 4;
const MAX_FRAME_BYTES = 1024 * 1024;

export interface Frame {
  type: number;
  flags: number;
  stream: number;
  payload: Buffer;
}

export function encodeFrame(
  type: number,
  flags: number,
  stream: number,
  payload: Buffer = Buffer.alloc(0),
): Buffer {
  const header = Buffer.alloc(HEADER_SIZE);
  header.writeUIntBE(payload.length, 0, 3);
  header.set([type, flags], 3);
  header.writeUInt32BE(stream, 5);
  return Buffer.concat([header, payload]);
}

export function windowUpdate(stream: number, bytes: number): Buffer {
  const payload = Buffer.alloc(4);
  payload.writeUInt32BE(bytes);
  return encodeFrame(FRAME.windowUpdate, 0, stream, payload);
}

export function windowGivenBy(update: Buffer): number {
  if (update.length !== 4) throw protocolError("The device sent a malformed RemoteXPC window update.");
  return update.readUInt32BE() & 0x7fff_ffff;
}

export function initialWindowIn(settings: Buffer): number | undefined {
  let window: number | undefined;
  for (let at = 0; at + SETTING_SIZE <= settings.length; at += SETTING_SIZE)
    if (settings.readUInt16BE(at) === INITIAL_WINDOW_SETTING) window = settings.readUInt32BE(at + 2);
  return window;
}

export async function readFrame(reader: ByteReader): Promise<Frame> {
  const header = await reader.read(HEADER_SIZE);
  const length = header.readUIntBE(0, 3);
  if (length > MAX_FRAME_BYTES)
    throw protocolError(`The device announced a RemoteXPC frame of ${length} bytes; the limit is 1 MiB.`);
  return {
    type: header.readUInt8(3),
    flags: header.readUInt8(4),
    stream: header.readUInt32BE(5) & 0x7fff_ffff,
    payload: await reader.read(length),
  };
}

export function withoutPadding({ flags, payload }: Frame): Buffer {
  if (!(flags & FRAME_FLAG.padded)) return payload;
  const end = payload.length - (payload[0] ?? 0);
  if (end < 1) throw protocolError("The device sent a RemoteXPC frame with more padding than content.");
  return payload.subarray(1, end);
}
