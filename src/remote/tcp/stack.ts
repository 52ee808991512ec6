import { randomInt } from "node:crypto";
import { once } from "node:events";
import type { Duplex } from "node:stream";
import { IbackupError } from "../../core/errors.js";
import { Connection } from "./connection.js";
import { IPV6_HEADER_SIZE } from "./ipv6.js";
import { decodePacket, encodePacket, FLAG, NO_BYTES, type Segment, TCP_HEADER_SIZE } from "./segment.js";

const FIRST_PORT = 49_152;
const PORT_COUNT = 16_384;
const CONNECT_TIMEOUT_MS = 15_000;

export interface StackOptions {
  localAddress: Buffer;
  remoteAddress: Buffer;
  mtu: number;
  send(packet: Buffer): void;
}

/** TCP between two IPv6 addresses, for outgoing connections only. It needs no device and no privileges. */
export class TcpStack {
  readonly #options: StackOptions;
  readonly #outward: Buffer;
  readonly #inward: Buffer;
  readonly #connections = new Map<number, { connection: Connection; remotePort: number }>();
  #portsUsed = randomInt(PORT_COUNT);
  #unansweredProbes = 0;
  #failure: IbackupError | undefined;

  constructor(options: StackOptions) {
    this.#options = options;
    this.#outward = Buffer.concat([options.localAddress, options.remoteAddress]);
    this.#inward = Buffer.concat([options.remoteAddress, options.localAddress]);
  }

  async connect(remotePort: number, firstSequence = randomInt(2 ** 32)): Promise<Duplex> {
    if (this.#failure) throw this.#failure;
    const localPort = this.#freePort();
    const maxSegment = this.#options.mtu - IPV6_HEADER_SIZE - TCP_HEADER_SIZE;
    const connection = new Connection({ localPort, remotePort, firstSequence, maxSegment, send: this.#send });
    this.#connections.set(localPort, { connection, remotePort });
    // The error listener stays for good: a stream without one would crash the process.
    connection.on("error", () => {}).once("close", () => this.#connections.delete(localPort));
    const timer = setTimeout(() => {
      const hint = "Unlock the device, reconnect it and try again.";
      const message = `The device did not answer on port ${remotePort} in the tunnel.`;
      connection.destroy(new IbackupError("TIMEOUT", message, { hint }));
    }, CONNECT_TIMEOUT_MS);
    await once(connection, "connect").finally(() => clearTimeout(timer));
    return connection;
  }

  readonly receive = (header: Buffer, payload: Buffer): void => {
    const segment = decodePacket(this.#inward, header, payload);
    if (!segment) return;
    this.#unansweredProbes = 0;
    const known = this.#connections.get(segment.destinationPort);
    if (known?.remotePort === segment.sourcePort) known.connection.receive(segment);
    else this.#answerStray(segment);
  };

  /** Asks for a sign of life, and gives how many earlier calls have had none. */
  probe(): number {
    for (const { connection } of this.#connections.values()) connection.probe();
    return this.#connections.size === 0 ? 0 : this.#unansweredProbes++;
  }

  /** Resolves when the connections that are open now have closed. */
  async closed(): Promise<void> {
    const open = [...this.#connections.values()];
    await Promise.all(open.map(({ connection }) => new Promise((done) => connection.once("close", done))));
  }

  /** Fails every connection, and every later attempt. */
  destroy(error: IbackupError): void {
    this.#failure ??= error;
    for (const { connection } of this.#connections.values()) connection.destroy(error);
  }

  /** A last FIN is acknowledged, so that the phone's side closes in order. Data is refused. */
  #answerStray({ sourcePort, destinationPort, sequence, ack, flags, payload }: Segment): void {
    const closes = (flags & FLAG.fin) !== 0 && payload.length === 0;
    if (flags & FLAG.reset || !(flags & FLAG.ack)) return;
    this.#send({
      sourcePort: destinationPort,
      destinationPort: sourcePort,
      sequence: ack,
      ack: closes ? sequence + 1 : 0,
      flags: closes ? FLAG.ack : FLAG.reset,
      window: 0,
      payload: NO_BYTES,
    });
  }

  #freePort(): number {
    if (this.#connections.size === PORT_COUNT) {
      throw new IbackupError("DEVICE_BUSY", `The tunnel has ${PORT_COUNT} connections, which is its limit.`, {
        hint: "Close some of them.",
      });
    }
    for (;;) {
      const port = FIRST_PORT + (this.#portsUsed++ % PORT_COUNT);
      if (!this.#connections.has(port)) return port;
    }
  }

  readonly #send = (segment: Segment): Buffer => {
    const packet = encodePacket(this.#outward, segment);
    if (!this.#failure) this.#options.send(packet);
    return packet;
  };
}
