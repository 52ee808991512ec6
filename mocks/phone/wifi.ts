import { createHmac, hkdfSync, randomInt } from "node:crypto";
import { createSocket, type Socket as Datagrams } from "node:dgram";
import { once } from "node:events";
import { type AddressInfo, createServer, type Server } from "node:net";
import { IbackupError } from "../../src/core/errors.js";
import { seededUuid } from "../seeded.js";
import type { Power } from "../services/power.js";
import { type Device, LOCKDOWN_PORT, type OnSocket, runsAtLeast } from "./device.js";
import type { Pairings } from "./pairings.js";
import type { Ports } from "./ports.js";
import { WIRELESS_DOMAIN } from "./values.js";

const WAKE_PORT = 9;
const TXT_SINCE = "26.4";

interface Owner extends Device {
  readonly pairings: Pairings;
  readonly ports: Ports;
  readonly power: Power;
}

export interface WifiAddress {
  host: string;
  port: number;
}

/** The phone as a host reaches it without usbmuxd. */
export class Wifi {
  /** What usbmuxd lists as the phone's address. It is random, so that tests at once do not meet. */
  host = `127.${randomInt(1, 255)}.${randomInt(1, 255)}.${randomInt(1, 255)}`;
  /** Where lockdown listens, once it does. */
  address: WifiAddress | undefined;
  readonly #phone: Owner;
  readonly #servers = new Set<Server>();
  readonly #wakePorts = new Map<string, Datagrams>();

  constructor(phone: Owner) {
    this.#phone = phone;
  }

  get enabled(): boolean {
    return this.#phone.values.get(WIRELESS_DOMAIN, "EnableWifiConnections") === true;
  }

  /**
   * Listens on a free port of 127.0.0.1, or with `{ port: 62078 }` on the phone's own address.
   * Connections are cut at once while EnableWifiConnections is off.
   */
  async listen({ port = 0, host }: Partial<WifiAddress> = {}): Promise<WifiAddress> {
    const chosen = host ?? (port === LOCKDOWN_PORT ? this.host : "127.0.0.1");
    const opened = await this.open(chosen, port, (socket) => {
      if (this.enabled) this.#phone.ports.accept(LOCKDOWN_PORT, "direct")?.(socket);
      else socket.destroy();
    });
    await this.listenForWaking(chosen);
    if (port === LOCKDOWN_PORT) this.host = chosen;
    this.address = { host: chosen, port: opened };
    return this.address;
  }

  /** Takes datagrams on UDP port 9. Most systems allow that only to root; without it, none wakes the phone. */
  async listenForWaking(host = this.host): Promise<void> {
    if (this.#wakePorts.has(host)) return;
    const socket = createSocket({ type: host.includes(":") ? "udp6" : "udp4", reuseAddr: true }).unref();
    this.#wakePorts.set(host, socket);
    socket.on("message", () => this.#phone.power.onDatagram()).on("error", () => {});
    await once(socket.bind(WAKE_PORT, host), "listening").catch(() => {});
  }

  /** Serves a port until the phone leaves the network, and gives its number. */
  async open(host: string, port: number, onSocket: OnSocket): Promise<number> {
    return portOf(await this.#open(host, port, onSocket));
  }

  /** Opens a port beside lockdown's for one connection. */
  async offer(onSocket: OnSocket, host = this.address?.host ?? this.host): Promise<number> {
    const server: Server = await this.#open(host, 0, (socket) => {
      this.#servers.delete(server.close());
      onSocket(socket);
    });
    return portOf(server);
  }

  /** Leaves the network: stops listening and ends the direct connections. */
  stop(): void {
    for (const server of this.#servers) server.close();
    this.#servers.clear();
    for (const socket of this.#wakePorts.values()) socket.close();
    this.#wakePorts.clear();
    this.#phone.ports.cut("direct");
  }

  /** The TXT record of the phone's Bonjour service: an identifier, and a tag for each paired host. None before iOS 26.4. */
  txt(): Record<string, string> | undefined {
    if (!runsAtLeast(this.#phone, TXT_SINCE)) return undefined;
    const identifier = seededUuid("bonjour", this.#phone.seed);
    const tags = this.#phone.pairings.hostIds.map((hostId, index) => [
      index === 0 ? "authTag" : `authTag#${index}`,
      authTag(hostId, identifier),
    ]);
    return { identifier, ...Object.fromEntries(tags) };
  }

  async #open(host: string, port: number, onSocket: OnSocket): Promise<Server> {
    if (!/^(127(\.\d+){3}|::1)$/.test(host)) {
      throw new IbackupError("INVALID_ARGUMENT", `A simulated phone listens on loopback only, not ${host}.`);
    }
    const server = createServer({ noDelay: true }, onSocket).listen(port, host);
    this.#servers.add(server);
    await once(server, "listening");
    return server;
  }
}

const portOf = (server: Server): number => (server.address() as AddressInfo).port;

export function authTag(hostId: string, identifier: string): string {
  const key = Buffer.from(hkdfSync("sha512", hostId, "", "", 32));
  return createHmac("sha256", key).update(identifier).digest().toString("base64", 0, 8);
}
