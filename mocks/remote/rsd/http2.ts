import { Breach, type Channel } from "../../wire/channel.js";
import type { RemoteSettings } from "../settings.js";

const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const FRAME = { data: 0, headers: 1, reset: 3, settings: 4, ping: 6, goAway: 7, windowUpdate: 8 } as const;
const SETTING = { streams: 3, window: 4 } as const;
const ACK = 1;
const END_HEADERS = 4;
const PROTOCOL_ERROR = 1;
const MAX_FRAME = 16_384;
const FIRST_WINDOW = 65_535;
const CONNECTION_WINDOW = 1024 * 1024;
const GIVES_BACK_MS = 5;

interface Stream {
  /** What the host has given beyond the window of its settings, less what has been sent. */
  credit: number;
  unsent: Buffer;
  /** What the host has sent and not yet been given back. */
  owed: number;
}

/** The device's end of the HTTP/2 that RemoteXPC uses: empty headers, and streams of bytes. */
export class Http2 {
  readonly #channel: Channel;
  readonly #settings: RemoteSettings;
  readonly #streams = new Map<number, Stream>();
  #hostWindow = FIRST_WINDOW;
  #connectionCredit = FIRST_WINDOW;
  /** The host is held to the device's window once it has acknowledged it. */
  #ownWindow = FIRST_WINDOW;

  constructor(channel: Channel, settings: RemoteSettings) {
    this.#channel = channel;
    this.#settings = settings;
  }

  /** Serves until the host leaves. */
  async serve(onData: (stream: number, bytes: Buffer) => void): Promise<void> {
    const { reader } = this.#channel;
    if ((await reader.read(PREFACE.length)).toString() !== PREFACE)
      throw new Breach("the HTTP/2 preface is wrong");
    this.#greet();
    try {
      for (let first = true; ; first = false) {
        const header = await reader.read(9);
        const [length, type, flags] = [header.readUIntBE(0, 3), header.readUInt8(3), header.readUInt8(4)];
        if (length > MAX_FRAME) throw new Breach(`an HTTP/2 frame has ${length} bytes`);
        if (first && type !== FRAME.settings) throw new Breach("the first HTTP/2 frame is not SETTINGS");
        const [id, payload] = [header.readUInt32BE(5), await reader.read(length)];
        if (type === FRAME.goAway || type === FRAME.reset) return;
        if (type === FRAME.data) onData(id, this.#takeData(id, payload));
        else this.#onControl(type, flags, id, payload);
        this.#flush();
      }
    } catch (error) {
      if (error instanceof Breach) this.#write(FRAME.goAway, 0, 0, u32s(0, PROTOCOL_ERROR));
      throw error;
    }
  }

  isOpen(id: number): boolean {
    return this.#streams.has(id);
  }

  send(id: number, bytes: Buffer): void {
    const stream = this.#stream(id);
    stream.unsent = Buffer.concat([stream.unsent, bytes]);
    this.#flush();
  }

  ping(): void {
    this.#write(FRAME.ping, 0, 0, u32s(0, 1));
  }

  #greet(): void {
    const { http2Window, windowUpdateFirst } = this.#settings;
    const setting = (id: number, value: number): Buffer => u32s(id, value).subarray(2);
    const settings = Buffer.concat([setting(SETTING.streams, 100), setting(SETTING.window, http2Window)]);
    const widen = (): void => this.#write(FRAME.windowUpdate, 0, 0, u32s(CONNECTION_WINDOW - FIRST_WINDOW));
    if (windowUpdateFirst) widen();
    this.#write(FRAME.settings, 0, 0, settings);
    if (!windowUpdateFirst) widen();
  }

  #takeData(id: number, payload: Buffer): Buffer {
    const stream = this.#stream(id);
    if (payload.length === 0) return payload;
    stream.owed += payload.length;
    if (stream.owed > this.#ownWindow) throw new Breach("a DATA frame exceeds its stream's window");
    // Not at once, or a host that never waits for window would pass.
    setTimeout(() => {
      stream.owed -= payload.length;
      if (!this.#channel.socket.writable) return;
      for (const each of [0, id]) this.#write(FRAME.windowUpdate, 0, each, u32s(payload.length));
    }, GIVES_BACK_MS).unref();
    return payload;
  }

  #onControl(type: number, flags: number, id: number, payload: Buffer): void {
    if (type === FRAME.headers) {
      if (payload.length > 0 || id % 2 === 0 || this.isOpen(id))
        throw new Breach("HEADERS must be empty, and open a new stream with an odd number");
      this.#streams.set(id, { credit: 0, unsent: Buffer.alloc(0), owed: 0 });
      this.#write(FRAME.headers, END_HEADERS, id);
    } else if (type === FRAME.settings) {
      this.#onSettings(flags, payload);
    } else if (type === FRAME.windowUpdate) {
      const more = payload.length === 4 ? payload.readUInt32BE() : 0;
      if (more === 0) throw new Breach("a WINDOW_UPDATE gives nothing");
      if (id === 0) this.#connectionCredit += more;
      else this.#stream(id).credit += more;
    } else if (type === FRAME.ping && !(flags & ACK)) {
      this.#write(FRAME.ping, ACK, 0, payload);
    }
  }

  #onSettings(flags: number, payload: Buffer): void {
    if (payload.length % 6 !== 0) throw new Breach("SETTINGS has a wrong length");
    for (let offset = 0; offset < payload.length; offset += 6)
      if (payload.readUInt16BE(offset) === SETTING.window)
        this.#hostWindow = payload.readUInt32BE(offset + 2);
    if (flags & ACK) this.#ownWindow = this.#settings.http2Window;
    else this.#write(FRAME.settings, ACK, 0);
  }

  #flush(): void {
    for (const [id, stream] of this.#streams) {
      for (;;) {
        const room = Math.min(this.#connectionCredit, this.#hostWindow + stream.credit);
        const size = Math.min(room, stream.unsent.length, this.#settings.http2FrameSize);
        if (size <= 0) break;
        this.#write(FRAME.data, 0, id, stream.unsent.subarray(0, size));
        stream.unsent = stream.unsent.subarray(size);
        stream.credit -= size;
        this.#connectionCredit -= size;
      }
    }
  }

  #stream(id: number): Stream {
    const stream = this.#streams.get(id);
    if (!stream) throw new Breach(`stream ${id} was used before its HEADERS`);
    return stream;
  }

  #write(type: number, flags: number, id: number, payload: Buffer = Buffer.alloc(0)): void {
    const header = [u32s(payload.length).subarray(1), Buffer.of(type, flags), u32s(id)];
    this.#channel.socket.write(Buffer.concat([...header, payload]));
  }
}

const u32s = (...values: number[]): Buffer => Buffer.from(Uint32Array.from(values).buffer).swap32();
