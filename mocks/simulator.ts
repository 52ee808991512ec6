import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, join } from "node:path";
import { IbackupError } from "../src/core/errors.js";
import { buildXmlPlist } from "../src/plist/build.js";
import type { PlistDict } from "../src/plist/values.js";
import type { PhoneOptions } from "./phone/options.js";
import { Phone } from "./phone/phone.js";
import { seededUuid } from "./seeded.js";
import { Daemon, type Endpoint } from "./usbmuxd/daemon.js";
import { listedUdid } from "./usbmuxd/entries.js";

/** The room in a Unix socket's address on macOS. Node cuts a longer path short without a word. */
const MAX_SOCKET_PATH = 103;

export interface SimulatorOptions {
  /** One phone by default. */
  phones?: readonly PhoneOptions[];
  /** Where to listen, instead of a Unix socket in a new private folder. */
  socketPath?: string | undefined;
  /** Listen on a free port of 127.0.0.1. The default on Windows. */
  tcp?: boolean | undefined;
  /** Answer as netmuxd does, where that differs from usbmuxd. */
  netmuxd?: boolean | undefined;
}

export async function startSimulator(options: SimulatorOptions = {}): Promise<Simulator> {
  const simulator = new Simulator(options);
  try {
    await simulator.startDaemon();
    return simulator;
  } catch (error) {
    await simulator.close();
    throw error;
  }
}

/** A simulated usbmuxd and its phones. */
export class Simulator {
  readonly phones: Phone[] = [];
  readonly #daemon: Daemon;
  #folder: string | undefined;

  constructor({ phones = [{}], ...options }: SimulatorOptions) {
    // Large phones take long to make, so they come first: an interrupt then leaves no folder behind.
    const made = phones.map((phone, index) => [makePhone(phone, index), phone] as const);
    this.#daemon = new Daemon(this.#endpoint(options), seededUuid("system"), options.netmuxd === true);
    for (const [phone, phoneOptions] of made) this.#attach(phone, phoneOptions);
  }

  /** The value for USBMUXD_SOCKET_ADDRESS. */
  get address(): string {
    const { endpoint } = this.#daemon;
    return "path" in endpoint ? `UNIX:${endpoint.path}` : `${endpoint.host}:${endpoint.port}`;
  }

  /** The same, for `net.connect`. */
  get endpoint(): Endpoint {
    return { ...this.#daemon.endpoint };
  }

  /** The stored plists, by PairRecordID. */
  get pairRecords(): Map<string, Buffer> {
    return this.#daemon.pairRecords;
  }

  /** Every request to usbmuxd. */
  get requests(): PlistDict[] {
    return this.#daemon.requests;
  }

  /** Every breach of the protocol, towards usbmuxd or any phone. */
  get violations(): string[] {
    return [this.#daemon, ...this.phones].flatMap(({ violations }) => violations);
  }

  /** Sockets open to usbmuxd, tunnels and listeners included. */
  get openConnections(): number {
    return this.#daemon.sockets.size;
  }

  addPhone(options: PhoneOptions = {}): Phone {
    return this.#attach(makePhone(options, this.phones.length), options);
  }

  /** Ends every connection. Pair records are kept, and the phones come back with new DeviceIDs. */
  stopDaemon(): Promise<void> {
    return this.#daemon.stop();
  }

  startDaemon(): Promise<void> {
    return this.#daemon.start();
  }

  async close(): Promise<void> {
    const stopped = this.#daemon.stop();
    for (const phone of this.phones) phone.close();
    await stopped;
    if (this.#folder) rmSync(this.#folder, { recursive: true, force: true });
  }

  #attach(phone: Phone, { paired, connection = "usb" }: PhoneOptions): Phone {
    this.phones.push(phone);
    if (phone.remote.isTv) return phone;
    this.#daemon.watch(phone);
    if (paired)
      this.pairRecords.set(listedUdid(phone), buildXmlPlist(phone.pairings.pairWith(this.#daemon.buid)));
    if (connection === "network" || connection === "both") phone.plug("network");
    if (connection === "usb" || connection === "both") phone.plug("usb");
    return phone;
  }

  #endpoint({ socketPath, tcp = process.platform === "win32" }: SimulatorOptions): Endpoint {
    if (socketPath !== undefined) {
      if (Buffer.byteLength(socketPath) <= MAX_SOCKET_PATH) return { path: socketPath };
      throw new IbackupError(
        "INVALID_ARGUMENT",
        `The path of the socket ${basename(socketPath)} is too long.`,
        {
          hint: `Choose a path of at most ${MAX_SOCKET_PATH} bytes.`,
        },
      );
    }
    const prefix = join(tmpdir(), "ibackup-sim-");
    if (tcp || Buffer.byteLength(`${prefix}XXXXXX/usbmuxd`) > MAX_SOCKET_PATH) {
      return { host: "127.0.0.1", port: 0 };
    }
    this.#folder = mkdtempSync(prefix);
    return { path: join(this.#folder, "usbmuxd") };
  }
}

function makePhone(options: PhoneOptions, position: number): Phone {
  return new Phone({ ...options, seed: options.seed ?? position + 1 });
}
