import { EventEmitter, once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { IbackupError, messageOf } from "../core/errors.js";
import { formatHostAndPort } from "../core/sockets.js";
import { errnoOf, toIbackupError } from "../core/system-errors.js";
import type { UsbmuxOptions } from "./client.js";
import { type Dialed, type Dialer, type DialerHost, dialThroughUsbmux } from "./dialer.js";
import { checkPort } from "./tunnel.js";
import type { AttachedDevice } from "./watcher.js";

export interface RelayPort<DevicePort = number> {
  /** In the iOS 17 tunnel it may be a service's name. */
  devicePort: DevicePort;
  /** 0 takes any free port; the `ready` event tells which. */
  localPort: number;
}

export interface RelayOptions<DevicePort = number> extends UsbmuxOptions {
  ports: readonly RelayPort<DevicePort>[];
  /** Optional when one phone is attached. */
  udid?: string | undefined;
  /** The address to listen on. Default: 127.0.0.1. */
  host?: string | undefined;
  /** How long a client is held while no phone is there. Default: 10 seconds. */
  timeoutMs?: number | undefined;
}

export interface RelayConnection<DevicePort = number> extends RelayPort<DevicePort> {
  udid: string;
  /** The client's address and port. */
  client: string;
}

export interface RelayEvents<DevicePort = number> {
  /** Every port is listening. */
  ready: [ports: (RelayPort<DevicePort> & { host: string })[]];
  /** One connection failed, or usbmuxd is away. The relay goes on. */
  warning: [error: IbackupError];
  attached: [device: AttachedDevice];
  detached: [device: AttachedDevice];
  connect: [connection: RelayConnection<DevicePort>];
  disconnect: [connection: RelayConnection<DevicePort>];
  /** A port cannot be opened. `close` follows. */
  error: [error: IbackupError];
  close: [];
}

/** Forwards local TCP ports to ports on a phone, across replugs. */
export class Relay<DevicePort = number> extends EventEmitter<RelayEvents<DevicePort>> {
  readonly #options: RelayOptions<DevicePort>;
  readonly #dialer: Dialer<DevicePort>;
  readonly #stop = new AbortController();
  readonly #servers: Server[] = [];
  /** Those that wait for the phone. */
  readonly #clients = new Set<Socket>();
  readonly #connections = new Set<Promise<void>>();
  readonly #started: Promise<void>;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(options: RelayOptions<DevicePort>, makeDialer: (host: DialerHost) => Dialer<DevicePort>) {
    super();
    for (const { localPort } of options.ports) if (localPort !== 0) checkPort(localPort, "The local port");
    this.#options = options;
    // Each connection that is being made listens to this signal.
    EventEmitter.setMaxListeners(0, this.#stop.signal);
    this.#dialer = makeDialer({
      signal: this.#stop.signal,
      onWarning: (error) => this.emit("warning", error),
      onDevice: (event, device) => this.emit(event, device),
    });
    this.#started = this.#listen();
  }

  /** Closes the ports and every connection. */
  close(): Promise<void> {
    this.#closing ??= this.#shutDown();
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #listen(): Promise<void> {
    const { ports, host = "127.0.0.1" } = this.#options;
    const listening: (RelayPort<DevicePort> & { host: string })[] = [];
    for (const { devicePort, localPort } of ports) {
      const server = createServer({ allowHalfOpen: true, pauseOnConnect: true, noDelay: true });
      this.#servers.push(server);
      try {
        await once(server.listen({ host, port: localPort, backlog: 1024 }), "listening");
      } catch (cause) {
        void this.close();
        // Outside this promise, so that an error without a listener throws as it does for a server.
        process.nextTick(() =>
          this.emit("error", listenError(formatHostAndPort({ host, port: localPort }), cause)),
        );
        return;
      }
      const port = { devicePort, localPort: (server.address() as AddressInfo).port };
      server.on("connection", (client) => void this.#serve(client, port));
      server.on("error", (error) => this.emit("warning", toIbackupError(error)));
      listening.push({ ...port, host });
    }
    // Later than the caller's own code, which has yet to add its listeners.
    setImmediate(() => this.#closing ?? this.emit("ready", listening));
  }

  async #serve(client: Socket, port: RelayPort<DevicePort>): Promise<void> {
    this.#clients.add(client);
    client.on("error", () => {}).once("close", () => this.#clients.delete(client));
    const address = formatHostAndPort({ host: client.remoteAddress ?? "", port: client.remotePort ?? 0 });
    let dialed: Dialed;
    try {
      dialed = await this.#dialer(port.devicePort, client);
    } catch (error) {
      client.destroy();
      if (!this.#stop.signal.aborted) this.emit("warning", toIbackupError(error));
      return;
    }
    const connection = { ...port, udid: dialed.udid, client: address };
    const ended = dialed.join();
    this.emit("connect", connection);
    const reported = ended.then(() => void this.emit("disconnect", connection));
    this.#connections.add(reported);
    await reported;
    this.#connections.delete(reported);
  }

  async #shutDown(): Promise<void> {
    this.#stop.abort();
    await this.#started;
    const closed = this.#servers.map((server) => new Promise((resolve) => server.close(resolve)));
    for (const client of this.#clients) client.destroy();
    await Promise.all([...closed, ...this.#connections]);
    await new Promise(setImmediate);
    this.emit("close");
  }
}

/** Starts listening at once, whether or not a phone is there. */
export function createRelay(options: RelayOptions): Relay {
  for (const { devicePort } of options.ports) checkPort(devicePort, "The device port");
  return new Relay(options, (host) => dialThroughUsbmux(options, host));
}

function listenError(address: string, cause: unknown): IbackupError {
  const errno = errnoOf(cause);
  if (errno === "EADDRINUSE") {
    return new IbackupError("PORT_IN_USE", `${address} is already in use.`, {
      hint: "Choose another local port, or stop the program that has this one.",
    });
  }
  const denied = errno === "EACCES";
  return new IbackupError(
    denied ? "ACCESS_DENIED" : "INVALID_ARGUMENT",
    `Cannot listen on ${address} (${messageOf(cause)}).`,
    {
      hint: denied
        ? "Local ports below 1024 need root. The device port comes first, as in 22:2222."
        : "The host must be an address of this computer.",
    },
  );
}
