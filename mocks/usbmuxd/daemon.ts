import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { hasCode, messageOf } from "../../src/core/errors.js";
import { asBuffer, asNumber, asString, type PlistDict } from "../../src/plist/values.js";
import type { OnSocket } from "../phone/device.js";
import type { Transport } from "../phone/options.js";
import type { Phone } from "../phone/phone.js";
import { attachedMessage, type Entry } from "./entries.js";
import { packet, readPacket } from "./framing.js";

const RESULT = { ok: 0, badCommand: 1, notFound: 2, refused: 3, missingKey: 22 } as const;

export type Endpoint = { path: string } | { host: string; port: number };

const result = (code: number): PlistDict => ({ MessageType: "Result", Number: code });

/** The simulated usbmuxd. */
export class Daemon {
  readonly pairRecords = new Map<string, Buffer>();
  readonly requests: PlistDict[] = [];
  readonly violations: string[] = [];
  readonly sockets = new Set<Socket>();
  readonly buid: string;
  endpoint: Endpoint;
  readonly #entries = new Map<number, Entry>();
  readonly #listeners = new Set<Socket>();
  #server: Server | undefined;
  #lastDeviceId = 0;
  readonly #netmuxd: boolean;

  constructor(endpoint: Endpoint, buid: string, netmuxd: boolean) {
    this.#netmuxd = netmuxd;
    this.endpoint = endpoint;
    this.buid = buid;
  }

  async start(): Promise<void> {
    if (this.#server) return;
    const server = createServer({ noDelay: true }, (socket) => void this.#accept(socket));
    await once(server.listen({ ...this.endpoint, backlog: 4096 }), "listening");
    if ("port" in this.endpoint) this.endpoint.port = (server.address() as AddressInfo).port;
    this.#server = server;
  }

  async stop(): Promise<void> {
    const server = this.#server;
    if (!server) return;
    this.#server = undefined;
    const closed = once(server.close(), "close");
    for (const socket of this.sockets) socket.destroy();
    for (const { phone, transport } of [...this.#entries.values()]) {
      this.#detach(phone, transport);
      this.#attach(phone, transport);
    }
    await closed;
  }

  watch(phone: Phone): void {
    phone.on("plug", (transport) => this.#attach(phone, transport));
    phone.on("unplug", (transport) => this.#detach(phone, transport));
    if (!this.#netmuxd) return;
    // netmuxd lists a phone on the network only while it has its heartbeat.
    phone.on("daemon-evicted", () => phone.unplug("network"));
    phone.power.on("sleep", () => {
      if (phone.transports.has("network")) phone.power.once("wake", () => phone.plug("network"));
      phone.unplug("network");
    });
  }

  #attach(phone: Phone, transport: Transport): void {
    const entry = { deviceId: ++this.#lastDeviceId, phone, transport };
    this.#entries.set(entry.deviceId, entry);
    this.#announce(attachedMessage(entry));
  }

  #detach(phone: Phone, transport: Transport): void {
    for (const entry of this.#entries.values()) {
      if (entry.phone !== phone || entry.transport !== transport) continue;
      this.#entries.delete(entry.deviceId);
      this.#announce({ MessageType: "Detached", DeviceID: entry.deviceId });
    }
  }

  #announce(event: PlistDict): void {
    for (const socket of this.#listeners) socket.write(packet(event));
  }

  async #accept(socket: Socket): Promise<void> {
    this.sockets.add(socket);
    socket.on("error", () => {});
    socket.once("close", () => {
      this.sockets.delete(socket);
      this.#listeners.delete(socket);
    });
    try {
      await this.#serve(socket);
    } catch (error) {
      if (!hasCode(error, "CONNECTION_LOST")) this.violations.push(`usbmuxd: ${messageOf(error)}`);
      socket.destroy();
    }
  }

  async #serve(socket: Socket): Promise<void> {
    for (;;) {
      const { tag, request } = await readPacket(socket);
      this.requests.push(request);
      if (this.#listeners.delete(socket)) {
        this.violations.push("usbmuxd: a request came on a listening socket");
        socket.end(packet(result(RESULT.badCommand), tag)).resume();
        return;
      }
      if (this.#netmuxd && request.MessageType === "DeletePairRecord") continue;
      const answer = request.MessageType === "Connect" ? this.#connect(request) : this.#answer(request);
      if (typeof answer === "function") {
        socket.cork();
        socket.write(packet(result(RESULT.ok), tag));
        answer(socket);
        socket.uncork();
        return;
      }
      if (this.#netmuxd && request.MessageType === "ReadPairRecord" && !answer.PairRecordData) {
        socket.end().resume();
        return;
      }
      socket.write(packet(answer, tag));
      if (request.MessageType !== "Listen") continue;
      this.#listeners.add(socket);
      for (const entry of this.#entries.values()) socket.write(packet(attachedMessage(entry)));
    }
  }

  #connect(request: PlistDict): OnSocket | PlistDict {
    const swapped = asNumber(request.PortNumber);
    const deviceId = asNumber(request.DeviceID);
    if (swapped === undefined || deviceId === undefined) return this.#badCommand("Connect lacks a number");
    const entry = this.#entries.get(deviceId);
    if (!entry) return result(RESULT.notFound);
    const { phone, transport } = entry;
    if (transport === "network" && phone.settings.refusesNetworkConnect) return result(RESULT.refused);
    const port = ((swapped & 0xff) << 8) | ((swapped >> 8) & 0xff);
    return phone.ports.accept(port, transport) ?? result(RESULT.refused);
  }

  #answer(request: PlistDict): PlistDict {
    const id = asString(request.PairRecordID);
    switch (request.MessageType) {
      case "Listen":
        return result(RESULT.ok);
      case "ListDevices":
        return { DeviceList: [...this.#entries.values()].map(attachedMessage) };
      case "ReadBUID":
        return { BUID: this.buid };
      case "ReadPairRecord": {
        if (!id) return result(RESULT.missingKey);
        const record = this.pairRecords.get(id);
        return record ? { PairRecordData: record } : result(RESULT.notFound);
      }
      case "SavePairRecord": {
        const record = asBuffer(request.PairRecordData);
        if (!id || !record) return result(RESULT.missingKey);
        this.pairRecords.set(id, record);
        const entry = this.#entries.get(asNumber(request.DeviceID) ?? 0);
        if (entry) this.#announce({ MessageType: "Paired", DeviceID: entry.deviceId });
        return result(RESULT.ok);
      }
      case "DeletePairRecord":
        if (!id) return result(RESULT.missingKey);
        return result(this.pairRecords.delete(id) ? RESULT.ok : RESULT.notFound);
      default:
        return this.#badCommand(`${String(request.MessageType)} is not a request`);
    }
  }

  #badCommand(violation: string): PlistDict {
    this.violations.push(`usbmuxd: ${violation}`);
    return result(RESULT.badCommand);
  }
}
