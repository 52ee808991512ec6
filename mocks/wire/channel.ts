import type { Duplex } from "node:stream";
import { ByteReader } from "../../src/core/byte-reader.js";
import { IbackupError, messageOf } from "../../src/core/errors.js";
import { buildXmlPlist } from "../../src/plist/build.js";
import { parsePlist } from "../../src/plist/parse.js";
import type { PlistValue } from "../../src/plist/values.js";

const MAX_FRAME = 256 * 1024 * 1024;

/** The host broke the protocol so badly that the connection ends. */
export class Breach extends Error {}

export const connectionLost = (): IbackupError =>
  new IbackupError("CONNECTION_LOST", "The connection to the host was lost.");

export function frame(body: Buffer): Buffer {
  const header = Buffer.alloc(4);
  header.writeUInt32BE(body.length);
  return Buffer.concat([header, body]);
}

export function parseFromHost(bytes: Buffer): PlistValue {
  try {
    return parsePlist(bytes);
  } catch (error) {
    throw new Breach(messageOf(error));
  }
}

/** Ways for a connection to go wrong. */
export type Sabotage = "drop" | "stall" | "malformed" | "oversized";

export interface Speaker {
  /** While the phone is silent, settles when it speaks again. */
  readonly silence: Promise<void> | undefined;
}

/** The phone's end of a connection that carries length-prefixed frames. */
export class Channel {
  readonly socket: Duplex;
  readonly reader: ByteReader;
  readonly closed: Promise<void>;
  readonly #speaker: Speaker;

  constructor(socket: Duplex, speaker: Speaker) {
    this.socket = socket;
    this.reader = new ByteReader(socket, "the host");
    this.closed = new Promise((resolve) => (socket.destroyed ? resolve() : socket.once("close", resolve)));
    this.#speaker = speaker;
  }

  /** Settles once `bytes` have left and may be overwritten. */
  async write(bytes: Buffer): Promise<void> {
    if (this.#speaker.silence) await this.until(this.#speaker.silence);
    // Node calls back for every write, also when the socket is destroyed under it.
    await new Promise<void>((resolve, reject) => {
      this.socket.write(bytes, (error) => (error ? reject(connectionLost()) : resolve()));
    });
  }

  send(message: PlistValue): Promise<void> {
    return this.write(frame(buildXmlPlist(message)));
  }

  async readLength(): Promise<number> {
    const length = (await this.reader.read(4)).readUInt32BE();
    if (length > MAX_FRAME) throw new Breach(`a frame claims ${length} bytes`);
    return length;
  }

  async readFrame(): Promise<Buffer> {
    return this.reader.read(await this.readLength());
  }

  /** Waits for `event`, unless the connection ends first. */
  async until(event: Promise<unknown>): Promise<void> {
    await Promise.race([event, this.closed]);
    if (this.socket.destroyed) throw connectionLost();
  }

  async pause(ms: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    try {
      await this.until(new Promise((resolve) => (timer = setTimeout(resolve, ms))));
    } finally {
      clearTimeout(timer);
    }
  }

  /** Except for "drop", the connection stays open until the host gives up. */
  async sabotage(how: Sabotage): Promise<never> {
    if (how === "drop") this.socket.destroy();
    if (how === "malformed") await this.write(frame(Buffer.from("bplist00 is where the likeness ends")));
    if (how === "oversized") await this.write(Buffer.from([0xff, 0xff, 0xff, 0xf0, 0x62]));
    await this.closed;
    throw connectionLost();
  }
}
