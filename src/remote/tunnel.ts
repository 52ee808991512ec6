import type { Duplex } from "node:stream";
import { sleep } from "../core/abort.js";
import { hasCode, IbackupError } from "../core/errors.js";
import { isPort, protocolError } from "../core/sockets.js";
import { toIbackupError } from "../core/system-errors.js";
import { tracer } from "../core/trace.js";
import type { Channel } from "../lockdown/channel.js";
import { asNumber } from "../plist/values.js";
import { type Directory, portOf, readDirectory } from "./directory.js";
import { dig, receiveJson, sendJson } from "./json-frames.js";
import { packetWriter } from "./packet-writer.js";
import { parseIpv6, readPackets } from "./tcp/ipv6.js";
import { TcpStack } from "./tcp/stack.js";

const WANTED_MTU = 16_000;
const MIN_MTU = 1280;
const MAX_MTU = 65_535;
const OPENING_TIMEOUT_MS = 30_000;
const FAREWELL_MS = 1000;
const PROBE_EVERY_MS = 10_000;
const MAX_UNANSWERED_PROBES = 4;

const trace = tracer("tunnel");

interface Grant {
  localAddress: Buffer;
  remoteAddress: Buffer;
  mtu: number;
  directoryPort: number;
}

/** IPv6 to one device over a carrier, and the services that the device lists in it. */
export class Tunnel {
  readonly #carrier: Channel;
  readonly #stack: TcpStack;
  readonly #ended = new AbortController();
  readonly #probing: NodeJS.Timeout;
  #directory: Directory = new Map();
  #directoryStream: Duplex | undefined;

  /** Takes over the carrier, and closes it on failure. */
  static async open(carrier: Channel): Promise<Tunnel> {
    // For all of it, since a device that only pings never falls silent.
    const deadline = setTimeout(() => carrier.abort(notOpened()), OPENING_TIMEOUT_MS);
    try {
      sendJson(carrier, "CDTunnel", { type: "clientHandshakeRequest", mtu: WANTED_MTU });
      const grant = parseGrant(await receiveJson(carrier, "CDTunnel"));
      const tunnel = new Tunnel(carrier, grant);
      // It stays open, since a device closes the ports that it listed when this connection is replaced.
      tunnel.#directoryStream = await tunnel.#stack.connect(grant.directoryPort);
      tunnel.#directory = await readDirectory(tunnel.#directoryStream);
      trace("MTU %d, %d services", grant.mtu, tunnel.#directory.size);
      return tunnel;
    } catch (error) {
      carrier.abort(toIbackupError(error));
      throw error;
    } finally {
      clearTimeout(deadline);
    }
  }

  private constructor(carrier: Channel, grant: Grant) {
    this.#carrier = carrier;
    this.#stack = new TcpStack({ ...grant, send: packetWriter(carrier) });
    carrier.reader.idleTimeoutMs = 0;
    // Without this, a log would wait for ever on a tunnel that is open and carries nothing.
    this.#probing = setInterval(() => {
      if (this.#stack.probe() >= MAX_UNANSWERED_PROBES) this.#end(tunnelLost("stopped answering"));
    }, PROBE_EVERY_MS).unref();
    readPackets(carrier.reader, this.#stack.receive).catch((cause: unknown) =>
      this.#end(hasCode(cause, "CONNECTION_LOST") ? tunnelLost("was lost", cause) : toIbackupError(cause)),
    );
  }

  get services(): Directory {
    return this.#directory;
  }

  /** Aborts, with the reason, when the tunnel has ended. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** A connection to a port, or to the service of that name. It fails, and does not end, if the tunnel dies. */
  async connect(port: number | string): Promise<Duplex> {
    trace("> %s", port);
    return this.#stack.connect(typeof port === "string" ? portOf(this.#directory, port) : port);
  }

  /** Gives connections that are closing a moment to deliver their last words. */
  async close(): Promise<void> {
    this.#directoryStream?.destroy();
    await Promise.race([this.#stack.closed(), sleep(FAREWELL_MS, this.ended).catch(() => {})]);
    this.#end(new IbackupError("CANCELLED", "The tunnel was closed."));
  }

  #end(reason: IbackupError): void {
    if (this.ended.aborted) return;
    trace("ended: %s", reason.code);
    clearInterval(this.#probing);
    this.#ended.abort(reason);
    this.#stack.destroy(reason);
    this.#carrier.abort(reason);
  }
}

export function parseGrant(reply: unknown): Grant {
  const localAddress = parseIpv6(dig(reply, "clientParameters", "address"));
  const remoteAddress = parseIpv6(dig(reply, "serverAddress"));
  const mtu = asNumber(dig(reply, "clientParameters", "mtu")) ?? 0;
  const directoryPort = asNumber(dig(reply, "serverRSDPort"));
  if (!localAddress || !remoteAddress || !isPort(directoryPort) || !Number.isInteger(mtu) || mtu < MIN_MTU)
    throw protocolError("The device opened a tunnel without usable addresses, port and MTU.");
  return { localAddress, remoteAddress, mtu: Math.min(mtu, MAX_MTU), directoryPort };
}

function notOpened(): IbackupError {
  const message = `The device did not list the tunnel's services within ${OPENING_TIMEOUT_MS / 1000} seconds.`;
  return new IbackupError("TIMEOUT", message, { hint: "Unlock the device, reconnect it and try again." });
}

function tunnelLost(how: string, cause?: unknown): IbackupError {
  return new IbackupError("CONNECTION_LOST", `The tunnel to the device ${how}.`, {
    hint: "Check the cable or the Wi-Fi, then try again.",
    cause,
  });
}
