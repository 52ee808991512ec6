import { IbackupError } from "../../core/errors.js";
import type { Caf } from "./caf.js";

const ONE = 0x10000;
const MATRIX = [ONE, 0, 0, 0, ONE, 0, 0, 0, 0x40000000];
const UNKNOWN_LANGUAGE = 0x55c40000;

/** A 32-bit number, four letters or bytes. */
type Field = number | string | Buffer;

/** Browsers decode AAC, but not from CAF. So the same packets go into an MP4 file, as one chunk. */
export function aacAsM4a({ sampleRate, channels, framesPerPacket, cookie, packets }: Caf): Buffer {
  const all = [...packets()];
  const rate = Math.round(sampleRate);
  const frames = all.length * framesPerPacket;
  if (!cookie || frames === 0 || frames >= 2 ** 32 || rate >= ONE)
    throw new IbackupError("MALFORMED_DATA", "the CAF file holds no usable AAC");
  const type = box("ftyp", "M4A ", 0, "M4A ", "isom");
  const samples = box(
    "stbl",
    box("stsd", 0, 1, box("mp4a", 0, 1, 0, 0, channels * ONE + 16, 0, rate * ONE, box("esds", 0, cookie))),
    box("stts", 0, 1, all.length, framesPerPacket),
    box("stsc", 0, 1, 1, all.length, 1),
    box("stsz", 0, 0, all.length, Buffer.concat(all.map(({ length }) => bytesOf(length)))),
    box("stco", 0, 1, type.length + 8),
  );
  const media = box(
    "mdia",
    box("mdhd", 0, 0, 0, rate, frames, UNKNOWN_LANGUAGE),
    box("hdlr", 0, 0, "soun", 0, 0, 0, Buffer.alloc(1)),
    box("minf", box("smhd", 0, 0), box("dinf", box("dref", 0, 1, box("url ", 1))), samples),
  );
  const movie = box(
    "moov",
    box("mvhd", 0, 0, 0, rate, frames, ONE, 0x100 * ONE, 0, 0, ...MATRIX, Buffer.alloc(24), 2),
    box("trak", box("tkhd", 3, 0, 0, 1, 0, frames, 0, 0, 0, 0x100 * ONE, ...MATRIX, 0, 0), media),
  );
  return Buffer.concat([type, box("mdat", Buffer.concat(all)), movie]);
}

function box(type: string, ...fields: Field[]): Buffer {
  const bytes = Buffer.concat([0, type, ...fields].map(bytesOf));
  bytes.writeUInt32BE(bytes.length);
  return bytes;
}

function bytesOf(field: Field): Buffer {
  if (typeof field !== "number") return typeof field === "string" ? Buffer.from(field) : field;
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(field);
  return bytes;
}
