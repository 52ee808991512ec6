// The boxes of ISO 14496-12, of which MP4, QuickTime and HEIF files are made.

import { fstatSync } from "node:fs";
import { readAt } from "../core/files.js";

const MOST_TOP_BOXES = 1000;
const MAX_BOX_BYTES = 64 * 1024 * 1024;

export interface Track {
  /** Such as "vide" or "soun". */
  handler: string;
  /** Such as "avc1" or "mp4a". */
  codec: string;
  /** Of H.264. */
  profile: number | undefined;
}

/** The content of a file's first box of this type, wherever in the file it lies. */
export function readTopBox(fd: number, type: string): Buffer | undefined {
  const { size } = fstatSync(fd);
  for (let at = 0, count = 0; count < MOST_TOP_BOXES; count++) {
    const box = parseHeader(readAt(fd, at, 16), size - at);
    if (!box) break;
    if (box.type === type) return readAt(fd, at + box.start, Math.min(box.end - box.start, MAX_BOX_BYTES));
    at += box.end;
  }
  return undefined;
}

export function tracksIn(moov: Buffer): Track[] {
  return boxesIn(moov, "trak").map((track) => {
    const description = descend(track, "mdia", "minf", "stbl", "stsd");
    const settings = description.indexOf("avcC");
    return {
      handler: descend(track, "mdia", "hdlr").toString("latin1", 8, 12),
      codec: description.toString("latin1", 12, 16),
      profile: settings < 0 ? undefined : description[settings + 5],
    };
  });
}

export function secondsIn(moov: Buffer): number | undefined {
  const header = descend(moov, "mvhd");
  if (header.length < 32) return undefined;
  const seconds =
    header[0] === 1
      ? Number(header.readBigUInt64BE(24)) / header.readUInt32BE(20)
      : header.readUInt32BE(16) / header.readUInt32BE(12);
  return seconds > 0 && Number.isFinite(seconds) ? seconds : undefined;
}

function descend(parent: Buffer, ...types: string[]): Buffer {
  return types.reduce((box, type) => boxesIn(box, type)[0] ?? Buffer.alloc(0), parent);
}

function boxesIn(parent: Buffer, type: string): Buffer[] {
  const found: Buffer[] = [];
  for (let rest = parent; ; ) {
    const box = parseHeader(rest, rest.length);
    if (!box) return found;
    if (box.type === type) found.push(rest.subarray(box.start, box.end));
    rest = rest.subarray(box.end);
  }
}

/** `room` is what is left of the parent, which no box outgrows. */
function parseHeader(bytes: Buffer, room: number): { type: string; start: number; end: number } | undefined {
  if (bytes.length < 8) return undefined;
  const stated = bytes.readUInt32BE(0);
  const start = stated === 1 ? 16 : 8;
  if (bytes.length < start) return undefined;
  const end = Math.min(room, stated === 1 ? Number(bytes.readBigUInt64BE(8)) : stated || room);
  return end < start ? undefined : { type: bytes.toString("latin1", 4, 8), start, end };
}
