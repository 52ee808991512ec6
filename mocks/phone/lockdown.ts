import { once } from "node:events";
import type { Socket } from "node:net";
import { asBuffer, asString, type PlistDict } from "../../src/plist/values.js";
import { seededUuid } from "../seeded.js";
import { SERVICES, type Service } from "../services/catalog.js";
import type { Power } from "../services/power.js";
import { Channel } from "../wire/channel.js";
import { type Device, type Route, runsAtLeast } from "./device.js";
import type { Pairing, Pairings } from "./pairings.js";
import { nextRequest } from "./requests.js";
import { acceptTls, TlsTunnel } from "./tls.js";
import { answerValueRequest } from "./value-requests.js";

/** What a host has been allowed on a service's port. */
export interface Grant {
  pairing: Pairing;
  tls: boolean;
  escrowed: boolean;
}

export interface LockdownPhone extends Device {
  readonly pairings: Pairings;
  readonly power: Power;
  readonly requests: readonly unknown[];
  readonly ports: { offer(route: Route, service: Service, grant: Grant): Promise<number> };
}

interface Session {
  id: string;
  pairing: Pairing;
}

/** One connection to lockdown. */
export class Lockdown {
  readonly #phone: LockdownPhone;
  readonly #socket: Socket;
  readonly #route: Route;
  #session: Session | undefined;

  constructor(phone: LockdownPhone, socket: Socket, route: Route) {
    this.#phone = phone;
    this.#socket = socket;
    this.#route = route;
  }

  async serve(): Promise<void> {
    this.#socket.setTimeout(this.#phone.settings.lockdownIdleMs, () => {
      if (!this.#phone.silence) this.#socket.destroy();
    });
    for (;;) {
      const plain = new Channel(this.#socket, this.#phone);
      while (!this.#session) await this.#answerNext(plain);
      if (this.#session.pairing.stale) {
        await plain.reader.need(1);
        return;
      }
      const tunnel = new TlsTunnel(plain);
      const secure = new Channel(await acceptTls(tunnel, this.#session.pairing), this.#phone);
      while (this.#session) await this.#answerNext(secure);
      secure.socket.end();
      await tunnel.finished;
      if (this.#socket.readableEnded) return;
    }
  }

  async #answerNext(channel: Channel): Promise<void> {
    const { name, body } = await nextRequest(this.#phone, channel, "lockdown");
    if (channel.reader.available > 0) this.#violate(`more was sent before the answer to ${name}`);
    const { power } = this.#phone;
    if (this.#route !== "usb" && power.asleep) await channel.until(once(power, "wake"));
    await channel.send({ Request: name, ...(await this.#answer(name, body)) });
  }

  #answer(name: string, request: PlistDict): PlistDict | Promise<PlistDict> {
    const { settings, pairings } = this.#phone;
    if (name === "QueryType") {
      return { Type: settings.restoreMode ? "com.apple.mobile.restored" : "com.apple.mobile.lockdown" };
    }
    if (settings.restoreMode) return { Error: "InvalidRequest" };
    const aboutValues = answerValueRequest(this.#phone, name, request, !!this.#session);
    if (aboutValues) return aboutValues;
    switch (name) {
      case "Pair":
        return this.#route === "usb"
          ? pairings.pair(request)
          : { Error: "PairingProhibitedOverThisConnection" };
      case "Unpair":
        return { Request: "ValidatePair", ...pairings.unpair(request) };
      case "StartSession":
        return this.#startSession(request);
      case "StopSession":
        if (!this.#session) return this.#refuse("SessionInactive", "StopSession without a session");
        if (request.SessionID !== this.#session.id)
          return this.#refuse("InvalidSessionID", "a wrong SessionID");
        this.#session = undefined;
        return {};
      case "StartService":
        return this.#startService(request);
      case "Goodbye":
        return {};
      default:
        return this.#refuse("InvalidRequest", `${name} is not a request that this iOS takes`);
    }
  }

  #startSession(request: PlistDict): PlistDict {
    if (this.#session) return this.#refuse("SessionActive", "StartSession inside a session");
    const hostId = asString(request.HostID);
    if (!hostId) return this.#refuse("MissingHostID", "StartSession lacks HostID");
    if (!asString(request.SystemBUID)) this.#violate("StartSession lacks SystemBUID");
    const pairing = this.#phone.pairings.find(hostId);
    if (!pairing) return { Error: "InvalidHostID" };
    this.#session = { id: seededUuid("session", this.#phone.requests.length), pairing };
    return { SessionID: this.#session.id, EnableSessionSSL: true };
  }

  async #startService(request: PlistDict): Promise<PlistDict> {
    if (!this.#session) return this.#refuse("SessionInactive", "StartService without a session");
    const name = asString(request.Service);
    if (!name) return this.#refuse("MissingService", "StartService names no service");
    const service = SERVICES.get(name);
    if (!service || !runsAtLeast(this.#phone, service.since ?? "0"))
      return { Service: name, Error: "InvalidService" };
    const { settings, ports } = this.#phone;
    const { pairing } = this.#session;
    const bag = asBuffer(request.EscrowBag);
    if (bag && !service.takesEscrowBag) this.#violate(`the escrow bag was sent for ${name}`);
    if (bag && !settings.unlockedSinceBoot) return { Service: name, Error: "MissingValue" };
    if (bag && !settings.impostor && !bag.equals(pairing.escrowBag))
      return { Service: name, Error: "EscrowLocked" };
    const tls = settings.serviceTls && !service.plaintext;
    const port = await ports.offer(this.#route, service, { pairing, tls, escrowed: !!bag });
    return { Service: name, Port: port, EnableServiceSSL: tls || undefined };
  }

  #refuse(error: string, violation: string): PlistDict {
    this.#violate(violation);
    return { Error: error };
  }

  #violate(text: string): void {
    this.#phone.violate("lockdown", text);
  }
}
