import type { Socket } from "node:net";
import type { Duplex } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { hasCode, messageOf } from "../../src/core/errors.js";
import type { ServedPhone, Service } from "../services/catalog.js";
import { Breach, Channel } from "../wire/channel.js";
import { LOCKDOWN_PORT, type OnSocket, type Route } from "./device.js";
import { type Grant, Lockdown, type LockdownPhone } from "./lockdown.js";
import { acceptTls } from "./tls.js";

const FIRST_SERVICE_PORT = 49152;
const SERVICE_PORTS = 10_000;

interface Owner extends LockdownPhone, ServedPhone {
  readonly wifi: { offer(onSocket: OnSocket): Promise<number> };
}

/** The phone's TCP ports and the connections open on them. */
export class Ports {
  readonly #phone: Owner;
  readonly #listeners = new Map<number, (socket: Duplex) => void>();
  readonly #offers = new Map<number, OnSocket>();
  readonly #open = new Map<Socket, Route>();
  #offered = 0;

  constructor(phone: Owner) {
    this.#phone = phone;
  }

  get openConnections(): number {
    return this.#open.size;
  }

  listen(port: number, onSocket: (socket: Duplex) => void): () => void {
    this.#listeners.set(port, onSocket);
    return () => void this.#listeners.delete(port);
  }

  /** What `listen` has put on a port. */
  listener(port: number): ((socket: Duplex) => void) | undefined {
    return this.#listeners.get(port);
  }

  /** What takes a connection to `port`, or nothing if the port is closed. */
  accept(port: number, route: Route): OnSocket | undefined {
    if (port === LOCKDOWN_PORT)
      return this.serving("lockdown", route, (socket) => new Lockdown(this.#phone, socket, route).serve());
    const onSocket = this.#listeners.get(port) ?? this.#offers.get(port);
    this.#offers.delete(port);
    return onSocket && this.#tracking(route, onSocket);
  }

  /** Opens a port for one connection to a service. */
  async offer(route: Route, service: Service, grant: Grant): Promise<number> {
    const onSocket: OnSocket = (socket) =>
      this.run(service.name, socket, this.#serve(socket, route, service, grant));
    if (route === "direct") return this.#phone.wifi.offer(this.#tracking(route, onSocket));
    const port = FIRST_SERVICE_PORT + (this.#offered++ % SERVICE_PORTS);
    this.#offers.set(port, onSocket);
    return port;
  }

  /** Ends the connections that came by one route, or all. */
  cut(route?: Route): void {
    for (const [socket, via] of this.#open) if (!route || via === route) socket.destroy();
  }

  /** Takes connections that `cut` ends and that wait while the phone sleeps. */
  serving(name: string, route: Route, serve: (socket: Socket) => Promise<void>): OnSocket {
    return this.#tracking(route, (socket) => this.run(name, socket, serve(socket)));
  }

  /** Closes the socket when its service ends, and records a failure as a violation. */
  run(name: string, socket: Duplex, serving: Promise<void>): void {
    const report = (error: unknown): void => {
      if (hasCode(error, "CONNECTION_LOST")) return;
      this.#phone.violate(name, error instanceof Breach ? error.message : `failed: ${messageOf(error)}`);
    };
    void serving.catch(report).then(() => socket.destroy());
  }

  #tracking(route: Route, onSocket: OnSocket): OnSocket {
    return (socket) => {
      this.#open.set(socket, route);
      socket.on("error", () => {}).once("close", () => this.#open.delete(socket));
      // A sleeping phone answers nothing on the network, and a host's connection waits.
      if (route === "usb") onSocket(socket);
      else this.#phone.power.whenAwake(() => socket.destroyed || onSocket(socket));
    };
  }

  async #serve(socket: Socket, route: Route, service: Service, grant: Grant): Promise<void> {
    const { pairing, tls, escrowed } = grant;
    const hostId = route === "usb" ? undefined : pairing.hostId;
    if (hostId !== undefined && service.name !== "heartbeat" && !this.#phone.heartbeat.admit(socket, hostId))
      return;
    // usbmuxd's answer must have left before TLS takes the socket over.
    if (tls) await setImmediate();
    const channel = new Channel(tls ? await acceptTls(socket, pairing) : socket, this.#phone);
    await service.serve(this.#phone, channel, { escrowed, hostId });
    channel.socket.end();
    await channel.closed;
  }
}
