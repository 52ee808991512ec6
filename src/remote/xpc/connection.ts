import type { Duplex } from "node:stream";
import { protocolError } from "../../core/sockets.js";
import { Channel } from "../../lockdown/channel.js";
import {
  encodeFrame,
  FRAME,
  FRAME_FLAG,
  type Frame,
  initialWindowIn,
  PREFACE,
  readFrame,
  windowGivenBy,
  windowUpdate,
  withoutPadding,
} from "./frames.js";
import {
  decodeMessage,
  encodeMessage,
  MESSAGE_HEADER_SIZE,
  messageLength,
  WORD,
  type XpcMessage,
} from "./message.js";
import type { XpcDict } from "./values.js";

const ROOT = 1;
const REPLIES = 3;
const WINDOW = 1024 * 1024;
const DEFAULT_WINDOW = 65_535;
/** At most 100 streams, each with a window of 1 MiB. */
const SETTINGS = Buffer.from("000300000064" + "000400100000", "hex");

/** A message that is still coming: its header first, then the whole of it. */
interface Assembly {
  bytes: Buffer;
  filled: number;
}

/** RemoteXPC on one TCP connection, as far as the service directory needs it. */
export class XpcConnection {
  readonly #channel: Channel;
  readonly #assemblies = new Map([ROOT, REPLIES].map((stream) => [stream, newAssembly()]));
  readonly #messages: XpcMessage[] = [];
  #nextId = 1n;
  #unsent: Buffer = Buffer.alloc(0);
  /** The device's window for the root stream is the one of its settings, plus this. */
  #credit = 0;
  #initialWindow = DEFAULT_WINDOW;

  static async open(stream: Duplex): Promise<XpcConnection> {
    const connection = new XpcConnection(new Channel(stream));
    const dataFrame = (id: number, message: XpcMessage): Buffer =>
      connection.#dataFrame(id, encodeMessage(message));
    // Phones refuse other orders.
    const opening = [
      PREFACE,
      encodeFrame(FRAME.settings, 0, 0, SETTINGS),
      windowUpdate(0, WINDOW - DEFAULT_WINDOW),
      encodeFrame(FRAME.headers, FRAME_FLAG.endHeaders, ROOT),
      dataFrame(ROOT, { word: WORD.opening, id: 0n, body: {} }),
      encodeFrame(FRAME.headers, FRAME_FLAG.endHeaders, REPLIES),
      dataFrame(ROOT, { word: WORD.ping, id: 0n }),
      dataFrame(REPLIES, { word: WORD.openReplies, id: 0n }),
    ];
    connection.#channel.write(Buffer.concat(opening));
    for (;;) {
      const { type } = await connection.#serveFrame();
      if (type === FRAME.settings) return connection;
      if (type === FRAME.data) throw protocolError("The device sent RemoteXPC data before its settings.");
    }
  }

  private constructor(channel: Channel) {
    this.#channel = channel;
  }

  /** For a handshake, which is far smaller than a frame or the connection's window. */
  send(body: XpcDict): void {
    this.#unsent = Buffer.concat([
      this.#unsent,
      encodeMessage({ word: WORD.message, id: this.#nextId, body }),
    ]);
    this.#nextId += 2n;
    this.#sendWhatFits();
  }

  async receive(): Promise<XpcMessage> {
    for (;;) {
      const message = this.#messages.shift();
      if (message) return message;
      await this.#serveFrame();
    }
  }

  /** Goes on answering pings and giving back window until the connection ends. */
  ignoreTheRest(): void {
    this.#channel.reader.idleTimeoutMs = 0;
    const drain = async (): Promise<never> => {
      for (;;) await this.receive();
    };
    drain().catch(() => this.#channel.close());
  }

  async #serveFrame(): Promise<Frame> {
    const frame = await readFrame(this.#channel.reader);
    const { type, flags, stream, payload } = frame;
    const assembly = this.#assemblies.get(stream);
    if (type === FRAME.goAway || (type === FRAME.reset && assembly))
      throw protocolError("The device broke off the RemoteXPC connection.");
    if (type === FRAME.settings) this.#initialWindow = initialWindowIn(payload) ?? this.#initialWindow;
    if (type === FRAME.windowUpdate && stream === ROOT) this.#credit += windowGivenBy(payload);
    // Answers are awaited, so that they cannot pile up before a device that does not read.
    if ((type === FRAME.settings || type === FRAME.ping) && !(flags & FRAME_FLAG.ack)) {
      await this.#channel.writeAll([
        encodeFrame(type, FRAME_FLAG.ack, 0, type === FRAME.ping ? payload : undefined),
      ]);
    } else if (type === FRAME.data && payload.length > 0) {
      if (assembly) this.#assemble(assembly, withoutPadding(frame));
      await this.#channel.writeAll(
        (assembly ? [0, stream] : [0]).map((id) => windowUpdate(id, payload.length)),
      );
    }
    this.#sendWhatFits();
    return frame;
  }

  #sendWhatFits(): void {
    const bytes = this.#unsent.subarray(0, Math.max(0, this.#initialWindow + this.#credit));
    this.#unsent = this.#unsent.subarray(bytes.length);
    if (bytes.length > 0) this.#channel.write(this.#dataFrame(ROOT, bytes));
  }

  #dataFrame(stream: number, bytes: Buffer): Buffer {
    if (stream === ROOT) this.#credit -= bytes.length;
    return encodeFrame(FRAME.data, 0, stream, bytes);
  }

  #assemble(assembly: Assembly, data: Buffer): void {
    for (let at = 0; at < data.length; ) {
      const copied = data.copy(assembly.bytes, assembly.filled, at);
      at += copied;
      assembly.filled += copied;
      if (assembly.filled < assembly.bytes.length) return;
      const length = messageLength(assembly.bytes);
      if (length > assembly.filled) assembly.bytes = Buffer.concat([assembly.bytes], length);
      else {
        this.#messages.push(decodeMessage(assembly.bytes));
        Object.assign(assembly, newAssembly());
      }
    }
  }
}

const newAssembly = (): Assembly => ({ bytes: Buffer.alloc(MESSAGE_HEADER_SIZE), filled: 0 });
