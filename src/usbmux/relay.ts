import { EventEmitter, once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { sameUdid } from "../core/device-id.js";
import { IbackupError, messageOf } from "../core/errors.js";
import { formatHostAndPort } from "../core/sockets.js";
import { errnoOf, toIbackupError } from "../core/system-errors.js";
import { type Attachment, selectPhone } from "./attachments.js";
import { Usbmux, type UsbmuxOptions } from "./client.js";
import { routeThroughUsbmux } from "./route.js";
import { splice } from "./splice.js";
import { checkPort } from "./tunnel.js";
import { type AttachedDevice, type DeviceWatcher, watchDevices } from "./watcher.js";

const DEFAULT_WAIT_MS = 10_000;

export interface RelayPort {
  devicePort: number;
  /** 0 takes any free port; the `ready` event tells which. */
  localPort: number;
}

export interface RelayOptions extends UsbmuxOptions {
  ports: readonly RelayPort[];
  /** Optional when one phone is attached. */
  udid?: string | undefined;
  /** The address to listen on. Default: 127.0.0.1. */
  host?: string | undefined;
  /** How long a client is held while no phone is there. Default: 10 seconds. */
  timeoutMs?: number | undefined;
}

export interface RelayConnection extends RelayPort {
  udid: string;
  /** The client's address and port. */
  client: string;
}

export interface RelayEvents {
  /** Every port is listening. */
  ready: [ports: (RelayPort & { host: string })[]];
  /** One connection failed, or usbmuxd is away. The relay goes on. */
  warning: [error: IbackupError];
  attached: [device: AttachedDevice];
  detached: [device: AttachedDevice];
  connect: [connection: RelayConnection];
  disconnect: [connection: RelayConnection];
  /** A port cannot be opened. `close` follows. */
  error: [error: IbackupError];
  close: [];
}

/** Forwards local TCP ports to ports on a phone, across replugs. */
export class Relay extends EventEmitter<RelayEvents> {
  readonly #options: RelayOptions;
  readonly #stop = new AbortController();
  readonly #usbmux: Usbmux;
  readonly #watcher: DeviceWatcher;
  readonly #servers: Server[] = [];
  /** Those that wait for the phone. */
  readonly #clients = new Set<Socket>();
  readonly #connections = new Set<Promise<void>>();
  readonly #started: Promise<void>;
  #closing: Promise<void> | undefined;
  /** Without a chosen phone the relay stays with the one it last used, even when another is plugged in. */
  #lastUdid: string | undefined;

  /** @internal */
  constructor(options: RelayOptions) {
    super();
    for (const { devicePort, localPort } of options.ports) {
      checkPort(devicePort, "The device port");
      if (localPort !== 0) checkPort(localPort, "The local port");
    }
    this.#options = options;
    // Each connection that is being made listens to this signal.
    EventEmitter.setMaxListeners(0, this.#stop.signal);
    this.#usbmux = new Usbmux({ usbmuxd: options.usbmuxd, signal: this.#stop.signal });
    this.#watcher = watchDevices(options).setMaxListeners(0);
    this.#watcher.on("warning", (error) => this.emit("warning", error));
    for (const event of ["attached", "detached"] as const) {
      this.#watcher.on(event, (device) => {
        if (this.#isWanted(device)) this.emit(event, device);
      });
    }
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
    const listening: (RelayPort & { host: string })[] = [];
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

  async #serve(client: Socket, port: RelayPort): Promise<void> {
    this.#clients.add(client);
    client.on("error", () => {}).once("close", () => this.#clients.delete(client));
    const address = formatHostAndPort({ host: client.remoteAddress ?? "", port: client.remotePort ?? 0 });
    let attachment: Attachment;
    let device: Socket;
    try {
      attachment = await this.#findPhone();
      device = await routeThroughUsbmux(this.#usbmux, attachment, this.#stop.signal).connect(port.devicePort);
    } catch (error) {
      client.destroy();
      if (!this.#stop.signal.aborted) this.emit("warning", toIbackupError(error));
      return;
    }
    const connection = { ...port, udid: attachment.udid, client: address };
    const ended = splice(client, device, this.#stop.signal);
    this.emit("connect", connection);
    const reported = ended.then(() => void this.emit("disconnect", connection));
    this.#connections.add(reported);
    await reported;
    this.#connections.delete(reported);
  }

  async #findPhone(): Promise<Attachment> {
    if (!this.#watcher.devices.some((device) => this.#isWanted(device))) await this.#waitForPhone();
    const { attachments } = this.#watcher;
    const attachment =
      attachments.find(({ udid }) => udid === this.#lastUdid) ?? selectPhone(attachments, this.#options.udid);
    this.#lastUdid = attachment.udid;
    return attachment;
  }

  #waitForPhone(): Promise<void> {
    return new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        this.#watcher.off("attached", onAttached);
        resolve();
      };
      const onAttached = (device: AttachedDevice): void => {
        // Phones that are already there are reported one by one, and all must be known before choosing.
        if (this.#isWanted(device)) setImmediate(done);
      };
      const timer = setTimeout(done, this.#options.timeoutMs ?? DEFAULT_WAIT_MS).unref();
      this.#watcher.on("attached", onAttached);
    });
  }

  #isWanted({ udid }: AttachedDevice): boolean {
    return this.#options.udid === undefined || sameUdid(udid, this.#options.udid);
  }

  async #shutDown(): Promise<void> {
    this.#stop.abort();
    this.#watcher.close();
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
  return new Relay(options);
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
