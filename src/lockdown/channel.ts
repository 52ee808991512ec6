import type { Duplex } from "node:stream";
import { onAbort } from "../core/abort.js";
import { ByteReader } from "../core/byte-reader.js";
import { hasCode, type IbackupError } from "../core/errors.js";
import { protocolError } from "../core/sockets.js";
import { buildXmlPlist } from "../plist/build.js";
import { parsePlist } from "../plist/parse.js";
import { asDict, type PlistDict, type PlistValue } from "../plist/values.js";

const MAX_PLIST_FRAME_BYTES = 64 * 1024 * 1024;
const REPLY_TIMEOUT_MS = 30_000;
const FAREWELL_MS = 1000;
const NOTHING = Buffer.alloc(0);

/** A connection to lockdown or to a service. Its unit is a frame: a big-endian u32 length and that many bytes. */
export class Channel {
  #socket: Duplex;
  #reader: ByteReader;
  readonly #closed = new AbortController();

  constructor(socket: Duplex) {
    this.#socket = socket;
    this.#reader = new ByteReader(socket, "the phone", REPLY_TIMEOUT_MS);
    socket.once("close", () => this.#closed.abort());
  }

  get reader(): ByteReader {
    return this.#reader;
  }

  /** Aborts when the connection has ended, for whatever reason. */
  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  /** Continues on the socket that `wrap` makes of the present one, as TLS does. */
  async upgrade(wrap: (socket: Duplex) => Promise<Duplex>): Promise<void> {
    const { idleTimeoutMs } = this.#reader;
    this.#reader.release();
    this.#socket = await wrap(this.#socket);
    this.#reader = new ByteReader(this.#socket, "the phone", idleTimeoutMs);
  }

  /** A failed write shows in the next read. */
  write(bytes: Uint8Array, onLeft?: () => void): void {
    this.#socket.write(bytes, onLeft);
  }

  /** Resolves when the pieces have left, so that their memory can be reused. Throws if the link ends or stalls first. */
  async writeAll(pieces: Iterable<Uint8Array>): Promise<void> {
    const socket = this.#socket;
    const { idleTimeoutMs } = this.#reader;
    const stall = idleTimeoutMs > 0 ? setTimeout(() => socket.destroy(), idleTimeoutMs) : undefined;
    let stopWatching = (): void => {};
    await new Promise((resolve) => {
      stopWatching = onAbort(this.closed, resolve);
      socket.cork();
      for (const piece of pieces) socket.write(piece);
      socket.write(NOTHING, resolve);
      socket.uncork();
    });
    stopWatching();
    clearTimeout(stall);
    await this.throwIfEnded();
  }

  async throwIfEnded(): Promise<void> {
    // Asking for more than can ever come gives the reason why the connection ended.
    if (this.#socket.destroyed || this.closed.aborted) await this.#reader.need(Number.POSITIVE_INFINITY);
  }

  writeFrame(body: Uint8Array): void {
    this.write(frame(body));
  }

  send(message: PlistDict): void {
    this.writeFrame(buildXmlPlist(message));
  }

  async receivePlist(): Promise<PlistValue> {
    const length = (await this.#reader.read(4)).readUInt32BE(0);
    if (length > MAX_PLIST_FRAME_BYTES) {
      throw protocolError(`The phone announced a message of ${length} bytes; the limit is 64 MiB.`);
    }
    const body = await this.#reader.read(length);
    try {
      return parsePlist(body);
    } catch (error) {
      throw hasCode(error, "MALFORMED_DATA")
        ? protocolError(`The phone sent bad data. ${error.message}`)
        : error;
    }
  }

  async receive(): Promise<PlistDict> {
    const message = asDict(await this.receivePlist());
    if (!message) throw protocolError("The phone sent a message that is not a dictionary.");
    return message;
  }

  request(message: PlistDict): Promise<PlistDict> {
    this.send(message);
    return this.receive();
  }

  /** Lets what was written leave, and never waits for the phone's side of the goodbye. */
  close(): void {
    const socket = this.#socket;
    if (socket.destroyed || socket.writableEnded) return;
    const timer = setTimeout(() => socket.destroy(), FAREWELL_MS);
    socket.once("close", () => clearTimeout(timer)).end(() => socket.destroy());
  }

  /** Drops the connection; the read under way and every later one throw `error`. */
  abort(error: IbackupError): void {
    this.#reader.abort(error);
    this.#socket.destroy();
  }
}

export function frame(body: Uint8Array): Buffer {
  const framed = Buffer.allocUnsafe(4 + body.length);
  framed.writeUInt32BE(body.length);
  framed.set(body, 4);
  return framed;
}
