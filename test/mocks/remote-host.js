// The least of a host that can question the simulator's tunnel, a segment or a frame at a time.
import { Duplex } from "node:stream";
import { jsonFrame, readJson } from "../../mocks/remote/json.js";
import { decodeMessage, encodeMessage, messageLength } from "../../mocks/remote/rsd/xpc.js";
import { FLAG, NOTHING, segmentIn, spanOf, writePacket } from "../../mocks/remote/tunnel/packets.js";
import { Peer } from "./host.js";

export const PROXY = "com.apple.internal.devicecompute.CoreDeviceProxy";

const addressBytes = (text) => {
  const [network, last] = text.split("::").map((part) =>
    part
      .split(":")
      .map((group) => group.padStart(4, "0"))
      .join(""),
  );
  return Buffer.from(network.padEnd(28, "0") + last, "hex");
};

export async function openTunnel(peer, mtu = 16_000) {
  peer.socket.write(jsonFrame("CDTunnel", { type: "clientHandshakeRequest", mtu }));
  return new RawTunnel(peer, await readJson(peer, "CDTunnel"));
}

class RawTunnel {
  #lastPort = 40_000;
  #receivers;
  #shaken = false;

  constructor(peer, granted) {
    const ends = [granted.clientParameters.address, granted.serverAddress].map(addressBytes);
    Object.assign(this, { peer, granted, out: Buffer.concat(ends), in: Buffer.concat(ends.toReversed()) });
  }

  packet(fields) {
    const segment = {
      sourcePort: 40_000,
      sequence: 1,
      ack: 0,
      flags: FLAG.ack,
      window: 0xffff,
      payload: NOTHING,
      ...fields,
    };
    const room = Buffer.alloc(100 + segment.payload.length);
    return room.subarray(0, writePacket(room, 0, this.out, segment));
  }

  send(fields) {
    this.peer.socket.write(this.packet(fields));
  }

  async next() {
    const header = await this.peer.reader.read(40);
    const packet = Buffer.concat([header, await this.peer.reader.read(header.readUInt16BE(4))]);
    const segment = segmentIn(packet, this.in);
    // On a busy computer the SYN is sent again before the answer to it arrives.
    return !segment || (this.#shaken && segment.flags & FLAG.syn) ? this.next() : segment;
  }

  /** Opens a connection to be driven by `send` and `next`. Gives the fields that its segments share. */
  async handshake(port, window = 0xffff) {
    this.send({ port, sequence: 0, flags: FLAG.syn, mss: 1000 });
    const shared = { port, ack: ((await this.next()).sequence + 1) >>> 0, window };
    this.#shaken = true;
    this.send(shared);
    return shared;
  }

  /** A connection that takes segments in order only and never sends one twice. It rules out `next`. */
  connect(port) {
    if (!this.#receivers) this.#dispatch().catch(() => {});
    const state = { port, sourcePort: ++this.#lastPort, sequence: 1, ack: undefined };
    const socket = new Duplex({
      read() {},
      write: (payload, _, done) => {
        this.send({ ...state, payload });
        state.sequence += payload.length;
        done();
      },
    });
    const peer = new Peer(socket);
    this.send({ ...state, sequence: 0, ack: 0, flags: FLAG.syn, mss: 15_940, scale: 6 });
    return new Promise((resolve, reject) => {
      this.#receivers.set(state.sourcePort, (segment) => {
        if (segment.flags & FLAG.reset) return reject(new Error("refused"));
        state.ack ??= segment.sequence;
        if (segment.sequence === state.ack && spanOf(segment) > 0) {
          state.ack = (state.ack + spanOf(segment)) >>> 0;
          if (segment.payload.length > 0) socket.push(segment.payload);
          if (segment.flags & FLAG.fin) socket.push(null);
        }
        if (spanOf(segment) > 0) this.send(state);
        resolve(peer);
      });
    });
  }

  async #dispatch() {
    this.#receivers = new Map();
    for (;;) {
      const segment = await this.next();
      this.#receivers.get(segment.port)(segment);
    }
  }

  /** Connects to the directory and sends the opening. */
  async rsd(window = 65_535) {
    const rsd = new Rsd(await this.connect(this.granted.serverRSDPort));
    rsd.peer.socket.write("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n");
    rsd.frame(4, 0, Buffer.of(0, 4, 0, 0, window >> 8, window & 0xff));
    for (const stream of [1, 3]) rsd.frame(1, stream, NOTHING, 4);
    rsd.message(1, 0x1, {});
    rsd.message(1, 0x201);
    rsd.message(3, 0x400001);
    return rsd;
  }

  async checkIn(name, EscrowBag) {
    this.directory ??= await (await this.rsd()).directory();
    const peer = await this.connect(Number(this.directory.Services[name].Port));
    await peer.ask({ Request: "RSDCheckin", Label: "test", ProtocolVersion: "2", EscrowBag });
    const { Error: error } = await peer.receive();
    if (error) throw new Error(error);
    return peer;
  }
}

class Rsd {
  /** The size of each DATA frame on the root stream. */
  sizes = [];

  constructor(peer) {
    this.peer = peer;
  }

  frame(type, stream, payload, flags = 0) {
    const header = Buffer.of(0, payload.length >> 8, payload.length & 0xff, type, flags, 0, 0, 0, stream);
    this.peer.socket.write(Buffer.concat([header, payload]));
  }

  message(stream, word, body) {
    this.frame(0, stream, encodeMessage({ word, id: 0n, body }));
  }

  /** Reads up to the device's handshake, giving back the window that each frame took. */
  async directory() {
    for (let unread = NOTHING; ; ) {
      const header = await this.peer.reader.read(9);
      const payload = await this.peer.reader.read(header.readUIntBE(0, 3));
      if (header[3] !== 0 || header[8] !== 1) continue;
      this.sizes.push(payload.length);
      for (const stream of [0, 1]) this.frame(8, stream, Buffer.of(0, ...header.subarray(0, 3)));
      unread = Buffer.concat([unread, payload]);
      while (unread.length >= 24 && unread.length >= messageLength(unread)) {
        const { body } = decodeMessage(unread.subarray(0, messageLength(unread)));
        if (body?.MessageType === "Handshake") return body;
        unread = unread.subarray(messageLength(unread));
      }
    }
  }
}
