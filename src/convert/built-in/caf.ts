// Apple's Core Audio Format: a list of chunks, each with a type and a 64-bit length.

import { IbackupError } from "../../core/errors.js";

const PACKET_TABLE_HEADER = 24;

export interface Caf {
  /** Such as "opus", "samr" or "lpcm". */
  codec: string;
  sampleRate: number;
  channels: number;
  framesPerPacket: number;
  /** Frames at the start that only warm up the decoder. */
  primingFrames: number;
  /** How many follow those, if the file says. */
  validFrames: number | undefined;
  /** The codec's own settings. */
  cookie: Buffer | undefined;
  data: Buffer;
  /** As many as are whole, in a file that is cut short. */
  packets(): Generator<Buffer>;
}

export function readCaf(file: Buffer): Caf {
  const chunks = chunksOf(file);
  const [description, table, data] = [
    chunks.get("desc"),
    chunks.get("pakt"),
    chunks.get("data")?.subarray(4),
  ];
  if (!description || description.length < 32) throw damaged("has no description");
  if (!data) throw damaged("has no sound");
  if (table && table.length < PACKET_TABLE_HEADER) throw damaged("has a broken packet table");
  const sampleRate = description.readDoubleBE(0);
  const bytesPerPacket = description.readUInt32BE(16);
  const framesPerPacket = description.readUInt32BE(20);
  const channels = description.readUInt32BE(24);
  if (!(sampleRate >= 1000 && sampleRate <= 384_000) || channels < 1 || channels > 8)
    throw damaged("has an impossible sample rate or number of channels");
  return {
    codec: description.toString("latin1", 8, 12),
    sampleRate,
    channels,
    framesPerPacket,
    primingFrames: Math.max(0, table?.readInt32BE(16) ?? 0),
    validFrames: Number(table?.readBigUInt64BE(8)) || undefined,
    cookie: chunks.get("kuki"),
    data,
    *packets() {
      if (!bytesPerPacket && !table) throw damaged("has no packet table, so it may be cut short");
      const numbers = numbersIn(table?.subarray(PACKET_TABLE_HEADER) ?? []);
      for (let at = 0; ; ) {
        const size = bytesPerPacket || numbers.next().value;
        // The table then gives each packet's frames too, which the packet itself also tells.
        if (!framesPerPacket) numbers.next();
        if (size === undefined || at + size > data.length) return;
        if (size > 0) yield data.subarray(at, at + size);
        at += size;
      }
    },
  };
}

/** A length beyond the end, such as the -1 of an unfinished recording, means the rest. */
function chunksOf(file: Buffer): Map<string, Buffer> {
  const chunks = new Map<string, Buffer>();
  for (let at = 8; at + 12 <= file.length; ) {
    const end = at + 12 + Number(file.readBigUInt64BE(at + 4));
    chunks.set(file.toString("latin1", at, at + 4), file.subarray(at + 12, end));
    at = end;
  }
  return chunks;
}

/** Seven bits in each byte, the highest first. The eighth says that more follow. */
function* numbersIn(bytes: Iterable<number>): Generator<number, undefined> {
  let number = 0;
  for (const byte of bytes) {
    number = number * 128 + (byte & 0x7f);
    if (byte & 0x80) continue;
    yield number;
    number = 0;
  }
}

function damaged(what: string): IbackupError {
  return new IbackupError("MALFORMED_DATA", `the CAF file ${what}`);
}
