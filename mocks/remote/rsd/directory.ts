import type { Duplex } from "node:stream";
import { runsAtLeast } from "../../phone/device.js";
import { seededHex, seededNumbers } from "../../seeded.js";
import { SERVICES, type Service } from "../../services/catalog.js";
import { Breach, Channel } from "../../wire/channel.js";
import type { RemoteDevice } from "../device.js";
import { remoteLockdown, serveCheckIn } from "./check-in.js";
import { serveRemoteXpc } from "./remote-xpc.js";
import { Uuid, type XpcDict } from "./xpc.js";

const LOCKDOWN = "com.apple.mobile.lockdown.remote.trusted";
const UNTRUSTED_LOCKDOWN = "com.apple.mobile.lockdown.remote.untrusted";
const TUNNEL_SERVICE = "com.apple.internal.dt.coredevice.untrusted.tunnelservice";
const SHIM = ".shim.remote";

interface Entry {
  name: string;
  usesXpc?: boolean;
  /** Its name in violations, and what serves it. Without them the port is closed. */
  server?: { name: string; serve(channel: Channel): Promise<void> };
}

/** One tunnel's service directory, RSD, and the ports that it lists. */
export class Directory {
  readonly port: number;
  readonly #phone: RemoteDevice;
  readonly #entries: Map<number, Entry>;
  #current: Duplex | undefined;
  #hostUuid: string | undefined;
  #portsClosed = false;

  /** The ports differ from one tunnel to the next. */
  constructor(phone: RemoteDevice, tunnelNumber: number) {
    this.#phone = phone;
    this.port = 50_000 + seededNumbers("rsd", phone.seed, tunnelNumber)(5000);
    this.#entries = new Map(entriesOf(phone).map((entry, index) => [this.port + 1 + index, entry]));
  }

  accept(port: number): ((socket: Duplex) => void) | undefined {
    const listed = this.#portsClosed ? undefined : this.#entries.get(port)?.server;
    const server = port === this.port ? { name: "rsd", serve: this.#serve } : listed;
    if (!server) return undefined;
    return (socket) =>
      this.#phone.ports.run(server.name, socket, server.serve(new Channel(socket, this.#phone)));
  }

  readonly #serve = (channel: Channel): Promise<void> => {
    this.#phone.remote.seen.rsdConnections++;
    this.#current?.destroy();
    this.#current = channel.socket;
    return serveRemoteXpc(channel, this.#phone.settings, {
      greeting: () => this.#handshake(),
      onMessage: (body) => this.#onMessage(body),
    });
  };

  #onMessage({ MessageType, UUID, MessagingProtocolVersion }: XpcDict): void {
    if (MessageType !== "Handshake") return;
    if (!(UUID instanceof Uuid) || typeof MessagingProtocolVersion !== "bigint")
      throw new Breach("the host's handshake lacks a UUID object or an unsigned version");
    this.#phone.log({
      service: "rsd",
      name: "Handshake",
      body: { UUID: UUID.hex, MessagingProtocolVersion },
    });
    this.#hostUuid ??= UUID.hex;
    if (this.#hostUuid !== UUID.hex && runsAtLeast(this.#phone, "27.2")) this.#portsClosed = true;
  }

  #handshake(): XpcDict {
    const phone = this.#phone;
    const value = (key: string): string => String(phone.values.get("", key));
    const services = [...this.#entries].map(([port, { name, usesXpc = false }]) => [
      name,
      {
        Entitlement: usesXpc ? "com.apple.dt.coredevice.tunnelservice.client" : LOCKDOWN,
        Port: String(port),
        Properties: { UsesRemoteXPC: usesXpc },
      },
    ]);
    return {
      MessageType: "Handshake",
      MessagingProtocolVersion: runsAtLeast(phone, "26") ? 7n : runsAtLeast(phone, "18") ? 5n : 3n,
      Properties: {
        BootSessionUUID: new Uuid(seededHex(32, "boot", phone.seed)),
        BuildVersion: value("BuildVersion"),
        DeviceClass: value("DeviceClass"),
        DeviceSupportsLockdown: true,
        HWModel: value("HardwareModel"),
        OSVersion: value("ProductVersion"),
        ProductName: value("ProductName"),
        ProductType: value("ProductType"),
        RemoteXPCVersionFlags: 0x0100_0000_0000_0006n,
        SensitivePropertiesVisible: true,
        SerialNumber: value("SerialNumber"),
        UniqueDeviceID: phone.udid,
      },
      Services: Object.fromEntries(services),
      UUID: new Uuid(seededHex(32, "rsd", phone.seed)),
    };
  }
}

function entriesOf(phone: RemoteDevice): Entry[] {
  const { settings, remote } = phone;
  const unlisted = [...settings.unlistedServices, ...(remote.isTv ? ["com.apple.mobilebackup2"] : [])];
  const shims = [...SERVICES].filter(([, service]) => !service.lockdownOnly);
  const checkingIn = (name: string, service: Service, suffix = ""): Entry => ({
    name: name + suffix,
    server: { name: service.name, serve: (channel) => serveCheckIn(phone, channel, name, service) },
  });
  const entries: Entry[] = [
    ...shims.map(([name, service]) => checkingIn(name, service, SHIM)),
    checkingIn(LOCKDOWN, remoteLockdown(true)),
    checkingIn(UNTRUSTED_LOCKDOWN, remoteLockdown(false)),
    {
      name: TUNNEL_SERVICE,
      usesXpc: true,
      server: { name: "tunnelservice", serve: (channel) => serveRemoteXpc(channel, settings, {}) },
    },
    ...Array.from({ length: settings.extraServices }, (_, index) => ({
      name: `com.example.service${index}${SHIM}`,
    })),
  ];
  return entries.filter(({ name }) => !unlisted.some((each) => name === each || name === each + SHIM));
}
