// Does to a copy of a database what SQLite does on finding a -journal or a -wal beside it. SQLite finds
// them by name, and a decrypted copy must have none. The formats are in sqlite.org/fileformat2.html.
import { fstatSync, ftruncateSync, readSync, writeSync } from "node:fs";

export const WAL_HEADER_BYTES = 32;
const FRAME_HEADER_BYTES = 24;
/** Its lowest bit says whether checksums read words as big-endian. */
const WAL_MAGIC = 0x377f0682;
const JOURNAL_MAGIC = Buffer.from("d9d505f920a163d7", "hex");
const JOURNAL_HEADER_BYTES = 28;
const JOURNAL_CHECKSUM_STEP = 200;

/** Writes the committed transactions, up to the first frame that is torn or left from an earlier log. */
export function applyWal(database: number, wal: number): void {
  const header = Buffer.alloc(WAL_HEADER_BYTES);
  if (!fill(header, wal, 0)) return;
  const [magic, pageSize] = [header.readUInt32BE(0), header.readUInt32BE(8)];
  if ((magic & ~1) !== WAL_MAGIC || !isSize(pageSize, 512)) return;
  let [first, second] = [0, 0];
  const add = (bytes: Buffer): void => {
    const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let at = 0; at < bytes.length; at += 8) {
      first = (first + words.getInt32(at, magic === WAL_MAGIC) + second) | 0;
      second = (second + words.getInt32(at + 4, magic === WAL_MAGIC) + first) | 0;
    }
  };
  const sumIsAt = (bytes: Buffer, at: number): boolean =>
    first === bytes.readInt32BE(at) && second === bytes.readInt32BE(at + 4);
  add(header.subarray(0, 24));
  if (!sumIsAt(header, 24)) return;

  const frame = Buffer.alloc(FRAME_HEADER_BYTES + pageSize);
  const page = frame.subarray(FRAME_HEADER_BYTES);
  const committed = new Map<number, number>();
  const pending = new Map<number, number>();
  let pageCount = 0;
  for (let at = WAL_HEADER_BYTES; fill(frame, wal, at); at += frame.length) {
    add(frame.subarray(0, 8));
    add(page);
    const hasSalt = frame.subarray(8, 16).equals(header.subarray(16, 24));
    if (!hasSalt || !sumIsAt(frame, 16) || frame.readUInt32BE(0) === 0) break;
    pending.set(frame.readUInt32BE(0), at);
    // The frame that ends a transaction has the database's new length.
    if (frame.readUInt32BE(4) === 0) continue;
    pageCount = frame.readUInt32BE(4);
    for (const [number, position] of pending) committed.set(number, position);
    pending.clear();
  }
  if (pageCount > 0) ftruncateSync(database, pageCount * pageSize);
  for (const [number, at] of committed)
    if (number <= pageCount && fill(frame, wal, at)) writePage(database, page, number);
}

/** Puts back the pages that an unfinished transaction had changed. */
export function rollBack(database: number, journal: number): void {
  const header = Buffer.alloc(JOURNAL_HEADER_BYTES);
  const hasHeaderAt = (at: number): boolean =>
    fill(header, journal, at) && header.subarray(0, 8).equals(JOURNAL_MAGIC);
  if (!hasHeaderAt(0)) return;
  const [pageCount = 0, sectorSize = 0, pageSize = 0] = [16, 20, 24].map((at) => header.readUInt32BE(at));
  if (!isSize(sectorSize, 32) || !isSize(pageSize, 512)) return;
  ftruncateSync(database, Math.min(pageCount * pageSize, fstatSync(database).size + fstatSync(journal).size));
  const record = Buffer.alloc(4 + pageSize + 4);
  const page = record.subarray(4, -4);
  for (let at = 0; hasHeaderAt(at); at = Math.ceil(at / sectorSize) * sectorSize) {
    at += sectorSize;
    for (let left = header.readUInt32BE(8); left > 0; left--, at += record.length) {
      if (!fill(record, journal, at)) return;
      let sum = header.readUInt32BE(12);
      for (let i = pageSize - JOURNAL_CHECKSUM_STEP; i > 0; i -= JOURNAL_CHECKSUM_STEP)
        sum += page.readUInt8(i);
      const number = record.readUInt32BE(0);
      if (number === 0 || sum >>> 0 !== record.readUInt32BE(4 + pageSize)) return;
      if (number <= pageCount) writePage(database, page, number);
    }
  }
}

const isSize = (size: number, least: number): boolean =>
  size >= least && size <= 65_536 && (size & (size - 1)) === 0;

const fill = (bytes: Buffer, fd: number, at: number): boolean =>
  readSync(fd, bytes, 0, bytes.length, at) === bytes.length;

function writePage(database: number, page: Buffer, number: number): void {
  for (let done = 0; done < page.length; )
    done += writeSync(database, page, done, page.length - done, (number - 1) * page.length + done);
}
