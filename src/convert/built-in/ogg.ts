// Ogg (RFC 3533) with Opus in it (RFC 7845).

import { IbackupError } from "../../core/errors.js";

const PAGE_HEADER = 27;
const FULL_SEGMENT = 255;

export interface OggOpus {
  channels: number;
  /** Samples at 48 kHz that only warm up the decoder. */
  preSkip: number;
  /** How many follow those, if the file says. */
  samples: number | undefined;
  /** As many as are whole, in a file that is cut short. */
  packets: Buffer[];
}

export function readOggOpus(file: Buffer): OggOpus {
  const all: Buffer[] = [];
  let pieces: Buffer[] = [];
  let position = 0;
  for (let at = 0; at >= 0 && at + PAGE_HEADER <= file.length; at = file.indexOf("OggS", at)) {
    const isFirstStream = file.readUInt32LE(at + 14) === file.readUInt32LE(14);
    if (isFirstStream) position = Math.max(position, Number(file.readBigInt64LE(at + 6)));
    const sizes = file.subarray(at + PAGE_HEADER, at + PAGE_HEADER + file.readUInt8(at + 26));
    at += PAGE_HEADER + sizes.length;
    for (const size of sizes) {
      at += size;
      if (!isFirstStream || at > file.length) continue;
      pieces.push(file.subarray(at - size, at));
      if (size === FULL_SEGMENT) continue;
      all.push(Buffer.concat(pieces));
      pieces = [];
    }
  }
  const [head] = all;
  if (!head || head.length < 19 || head.toString("latin1", 0, 8) !== "OpusHead")
    throw new IbackupError("MALFORMED_DATA", "the Ogg file has no Opus header");
  const preSkip = head.readUInt16LE(10);
  const samples = position > preSkip ? position - preSkip : undefined;
  // The second packet holds the tags.
  return { channels: head.readUInt8(9), preSkip, samples, packets: all.slice(2) };
}
