import { CHUNK_SIZE, chunksOf } from "../content/entry.js";
import type { Channel } from "../wire/channel.js";
import type { Course, Strike } from "./course.js";

export const FRAME_CODE = { success: 0x00, ioError: 0x0b, data: 0x0c } as const;
const IO_ERROR: EndFrame = { code: FRAME_CODE.ioError, text: "Input/output error (5)" };
const SUCCESS: EndFrame = { code: FRAME_CODE.success, text: "" };
const HEADER_SIZE = 5;
/** Small files gather up to this much before a write. */
const FLUSH_AT = 128 * 1024;

interface EndFrame {
  code: number;
  text: string;
}

export interface Upload {
  /** Where the host is to put it. */
  path: string;
  /** Chunks have at most 262,144 bytes, and need `size`. */
  data: Buffer | Iterable<Buffer>;
  size?: number;
  phonePath?: string;
  /** Success by default. */
  end?: EndFrame;
  /** Called when the phone has read it to its end, which says nothing of its arrival. */
  onRead?(): void;
}

export const sizeOf = ({ data, size }: Upload): number => size ?? (Buffer.isBuffer(data) ? data.length : 0);
export const phonePathOf = ({ path, phonePath }: Upload): string => phonePath ?? `/.b/6/${path}`;

/** Writes file streams, gathering frames in one buffer that is used again after each write. */
export class Uploader {
  readonly #channel: Channel;
  readonly #course: Course;
  #buffer = Buffer.allocUnsafe(FLUSH_AT + 2 * CHUNK_SIZE);
  #used = 0;

  constructor(channel: Channel, course: Course) {
    this.#channel = channel;
    this.#course = course;
  }

  /** False if a fault spoiled the file, so that it must be sent again. */
  async send(file: Upload): Promise<boolean> {
    this.addFrame(phonePathOf(file));
    this.addFrame(file.path);
    const size = sizeOf(file);
    let strike = size > 0 ? this.#course.pass("DLMessageUploadFiles", file.path) : undefined;
    let end = strike?.action === "io-error-at-end" ? IO_ERROR : (file.end ?? SUCCESS);
    const isSpoiled = strike?.action === "io-error" || strike?.action === "send-twice";
    let toMiddle = Math.floor(size / 2);
    for (const chunk of Buffer.isBuffer(file.data) ? chunksOf(file.data) : file.data) {
      if (!strike || toMiddle >= chunk.length) {
        this.#addData(chunk);
      } else if (isSpoiled) {
        this.#addData(chunk.subarray(0, toMiddle));
        if (strike.action === "io-error") end = IO_ERROR;
        break;
      } else {
        await this.#addInterrupted(chunk, toMiddle, strike);
        strike = undefined;
      }
      toMiddle -= chunk.length;
      if (this.#used >= FLUSH_AT) await this.flush();
    }
    this.addFrame(end.text, end.code);
    if (!isSpoiled) file.onRead?.();
    return !isSpoiled;
  }

  /** An empty frame ends the stream. */
  addFrame(body: string | Buffer, code?: number): void {
    const start = this.#used + (code === undefined ? 4 : HEADER_SIZE);
    const room = start + (typeof body === "string" ? body.length * 3 : body.length);
    if (room > this.#buffer.length) this.#buffer = Buffer.concat([this.#buffer], room * 2);
    const end =
      start + (typeof body === "string" ? this.#buffer.write(body, start) : body.copy(this.#buffer, start));
    this.#buffer.writeUInt32BE(end - this.#used - 4, this.#used);
    if (code !== undefined) this.#buffer[this.#used + 4] = code;
    this.#used = end;
  }

  /** Holds the last `keep` bytes back. */
  async flush(keep = 0): Promise<void> {
    await this.#channel.write(this.#buffer.subarray(0, this.#used - keep));
    this.#buffer.copyWithin(0, this.#used - keep, this.#used);
    this.#used = keep;
  }

  #addData(chunk: Buffer): void {
    if (chunk.length > 0) this.addFrame(chunk, FRAME_CODE.data);
  }

  /** A bad frame has to start where a frame does; every other fault strikes inside one. */
  async #addInterrupted(chunk: Buffer, middle: number, strike: Strike): Promise<void> {
    this.#addData(chunk);
    if (strike.action === "io-error-at-end") return;
    if (strike.action === "malformed") {
      // A frame without its code byte.
      this.addFrame("");
      await this.flush();
      await this.#channel.sabotage("stall");
    }
    await this.flush(strike.action === "oversized" ? 0 : chunk.length - middle);
    await this.#course.suffer(strike);
  }
}
