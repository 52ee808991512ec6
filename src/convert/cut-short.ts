import { fstatSync } from "node:fs";
import { readAt, withFile } from "../core/files.js";

const MOST_PIECES = 100_000;
/** An Ogg page's header at its longest. */
const HEADER_BYTES = 27 + 255;

/** How each container opens, where its first piece is, and the length that a piece claims: 0 if it claims none. */
const CONTAINERS: readonly (readonly [RegExp, number, (header: Buffer) => number])[] = [
  [/^.{4}ftyp/s, 0, boxLength],
  // An unfinished recording has the length -1.
  [/^caff\0/, 8, (header) => (header.readInt8(4) < 0 ? 0 : 12 + Number(header.readBigUInt64BE(4)))],
  [/^OggS/, 0, pageLength],
];

/** Whether an MP4, QuickTime, HEIF, CAF or Ogg file ends before it says it does. Players and ffmpeg keep quiet about that. */
export function isCutShort(path: string): boolean {
  return withFile(path, (fd) => {
    const { size } = fstatSync(fd);
    const opening = readAt(fd, 0, 8).toString("latin1");
    const container = CONTAINERS.find(([signature]) => signature.test(opening));
    if (!container) return false;
    let [, at, lengthOf] = container;
    for (let count = 0; count < MOST_PIECES && at + 16 <= size; count++) {
      const length = lengthOf(readAt(fd, at, HEADER_BYTES));
      if (length === 0) break;
      at += length;
    }
    return at > size;
  });
}

/** Some cameras put data of their own after the last box. */
function boxLength(header: Buffer): number {
  if (!/ftyp|mdat|moov|moof|meta|free|skip|wide|uuid/.test(header.toString("latin1", 4, 8))) return 0;
  const stated = header.readUInt32BE(0);
  return stated === 1 ? Number(header.readBigUInt64BE(8)) : stated;
}

function pageLength(header: Buffer): number {
  if (header.toString("latin1", 0, 4) !== "OggS") return 0;
  const segments = header[26] ?? 0;
  return header.subarray(27, 27 + segments).reduce((sum, size) => sum + size, 27 + segments);
}
