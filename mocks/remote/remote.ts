import { seededBytes, seededNumbers, seededUuid } from "../seeded.js";
import { Channel } from "../wire/channel.js";
import {
  type OpenTunnel,
  type RemoteDevice,
  type RemoteHost,
  type RemoteState,
  Seen,
  type TunnelFault,
} from "./device.js";
import type { Advert, RemoteAddress } from "./pairing/adverts.js";
import type { Entrance } from "./pairing/control.js";

/** The device's tunnels and remote pairings. The protocols behind them are loaded when first used. */
export class Remote implements RemoteState {
  readonly isTv: boolean;
  /** By the host's identifier. */
  readonly hosts = new Map<string, RemoteHost>();
  readonly tunnels = new Set<OpenTunnel>();
  readonly seen = new Seen();
  /** Where it listens, once it does. */
  address: RemoteAddress | undefined;
  readonly #phone: RemoteDevice;

  constructor(phone: RemoteDevice, isTv: boolean) {
    this.#phone = phone;
    this.isTv = isTv;
  }

  get identifier(): string {
    return seededUuid("remote identifier", this.#phone.seed);
  }

  get altIrk(): Buffer {
    return seededBytes(16, "altIRK", this.#phone.seed);
  }

  get pin(): string {
    if (!this.isTv) return "000000";
    return this.#phone.settings.pin ?? String(seededNumbers("pin", this.#phone.seed)(1e6)).padStart(6, "0");
  }

  /** Takes remote pairing's connections on free ports of a loopback address. */
  async listen({ host = "127.0.0.1" } = {}): Promise<RemoteAddress> {
    const { wifi, ports } = this.#phone;
    const open = (entrance: Entrance): Promise<number> =>
      wifi.open(
        host,
        0,
        ports.serving("remotepairing", "direct", (socket) =>
          this.servePairing(new Channel(socket, this.#phone), entrance, host),
        ),
      );
    this.address = {
      host,
      port: await open("network"),
      pairingPort: this.isTv ? await open("pin") : undefined,
    };
    return this.address;
  }

  /** What it would announce by Bonjour now. */
  async adverts(): Promise<Advert[]> {
    const { advertsOf } = await import("./pairing/adverts.js");
    return advertsOf(this.#phone, this.address ?? (await this.listen()));
  }

  /** Forgets one host, or all. */
  forget(identifier?: string): void {
    if (identifier === undefined) this.hosts.clear();
    else this.hosts.delete(identifier);
  }

  breakTunnels(how: TunnelFault = "drop"): void {
    for (const tunnel of this.tunnels) tunnel.sabotage(how);
  }

  async serveTunnel(channel: Channel): Promise<void> {
    const { serveTunnel } = await import("./tunnel/handshake.js");
    return serveTunnel(this.#phone, channel);
  }

  async servePairing(channel: Channel, entrance: Entrance, host?: string): Promise<void> {
    const { Control } = await import("./pairing/control.js");
    return new Control(this.#phone, channel, entrance, host).serve();
  }
}
