import { runsAtLeast } from "../../phone/device.js";
import { seededBytes } from "../../seeded.js";
import { Breach, type Channel } from "../../wire/channel.js";
import type { RemoteDevice } from "../device.js";
import { at, bytesAt, firstKey } from "../json.js";
import { publicBytes, signingKey } from "./keys.js";
import { openListener } from "./listener.js";
import { type Exchange, type Incoming, Messenger, type Step } from "./messenger.js";
import { setUp } from "./setup.js";
import { verify } from "./verify.js";

const SETUP = "setupManualPairing";
const VERIFY = "verifyManualPairing";
const WIRE_VERSION = 19;

/** Lockdown's service by cable or over Wi-Fi, an Apple TV's port for pairing by PIN, or the port for tunnels. */
export type Entrance = "usb" | "wifi-lockdown" | "pin" | "network";

const failure = (text: string): object => ({
  errorExtended: {
    _0: { domain: "com.apple.dt.RemotePairingError", code: 1, userInfo: { NSLocalizedDescription: text } },
  },
});

/** One connection of remote pairing. */
export class Control {
  readonly #phone: RemoteDevice;
  readonly #messenger: Messenger;
  readonly #entrance: Entrance;
  readonly #address: string | undefined;
  #greeted = false;
  #exchange: { steps: Exchange; kind: unknown; awaited: number } | undefined;
  #hostId: string | undefined;
  #justSetUp = false;

  /** `address` is the device's own, where a listener is to open. */
  constructor(phone: RemoteDevice, channel: Channel, entrance: Entrance, address?: string) {
    this.#phone = phone;
    this.#messenger = new Messenger(channel);
    this.#entrance = entrance;
    this.#address = address;
  }

  async serve(): Promise<void> {
    const { settings } = this.#phone;
    if (!runsAtLeast(this.#phone, "17")) return;
    while (!this.#justSetUp || settings.afterSetup === "stay")
      await this.#answer(await this.#messenger.receive());
    if (settings.afterSetup === "close") return;
    const last = await this.#messenger.receive();
    if (last.encrypted) await this.#answer(last);
  }

  get #allowsSetup(): boolean {
    return this.#entrance === "usb" || (this.#entrance === "pin" && this.#phone.settings.pairingScreen);
  }

  async #answer(incoming: Incoming): Promise<void> {
    const request = at(incoming.content, "request", "_0");
    const name = firstKey(request ?? at(incoming.content, "event", "_0"));
    if (!name) throw new Breach("a message is neither a request nor an event");
    if (!this.#greeted && name !== "handshake") throw new Breach(`${name} came before handshake`);
    const step = this.#messenger.stepIn(incoming);
    const body = { entrance: this.#entrance, state: step?.state };
    this.#phone.log({ service: "remotepairing", name: step ? String(step.kind) : name, body });
    if (step) return this.#onStep(step);
    if (request)
      return this.#messenger.respond(incoming, await this.#result(name, at(request, name), incoming));
    if (name !== "pairVerifyFailed") throw new Breach(`${name} is not an event that a host sends`);
    this.#exchange = undefined;
  }

  async #onStep(step: Step): Promise<void> {
    const { kind, state, fields } = step;
    if (state === 1 && (kind === SETUP || kind === VERIFY)) {
      const [phone, messenger] = [this.#phone, this.#messenger];
      const steps =
        kind === SETUP ? setUp(phone, messenger, step, this.#allowsSetup) : verify(phone, messenger, step);
      this.#exchange = { steps, kind, awaited: 1 };
    }
    const exchange = this.#exchange;
    if (!exchange || exchange.kind !== kind || exchange.awaited !== state)
      throw new Breach(`M${state} of ${kind} came out of turn`);
    exchange.awaited += 2;
    const { done, value } = await exchange.steps.next(fields);
    if (!done) return;
    this.#exchange = undefined;
    if (!value) return;
    this.#hostId = value.hostId;
    this.#justSetUp = kind === SETUP;
    this.#messenger.useSecret(value.secret);
  }

  #result(name: string, args: unknown, { encrypted }: Incoming): object | Promise<object> {
    if (name === "handshake") return { handshake: { _0: this.#handshake(args) } };
    if (!encrypted) throw new Breach(`${name} was not encrypted`);
    if (name === "createRemoteUnlockKey") return this.#unlockKey();
    if (name === "createListener") return this.#listener(args);
    return failure(`${name} is not supported.`);
  }

  #handshake(args: unknown): object {
    if (typeof at(args, "_0", "wireProtocolVersion") !== "number")
      throw new Breach("handshake lacks its version");
    this.#greeted = true;
    const { remote, settings, udid, name, values } = this.#phone;
    const info = { identifier: remote.identifier, udid, name, model: values.get("", "ProductType") };
    return {
      wireProtocolVersion: WIRE_VERSION,
      minimumSupportedWireProtocolVersion: 8,
      deviceOptions: {
        allowsPairSetup: this.#allowsSetup,
        allowsIncomingTunnelConnections: this.#entrance === "network",
      },
      peerDeviceInfo: settings.peerDeviceInfo ? info : undefined,
    };
  }

  #unlockKey(): object {
    const { remote, seed } = this.#phone;
    const host = remote.hosts.get(this.#hostId ?? "");
    if (remote.isTv || !host) return failure("Remote unlock is not supported on this device.");
    host.unlockKey ??= seededBytes(32, "unlock key", seed, host.publicKey.toString("hex"));
    return { createRemoteUnlockKey: { hostKey: host.unlockKey.toString("base64") } };
  }

  async #listener(args: unknown): Promise<object> {
    if (this.#entrance !== "network") return failure("Tunnels are not allowed over this connection.");
    if (at(args, "transportProtocolType") !== "tcp") return failure("Only TCP tunnels are supported.");
    const port = await openListener(
      this.#phone,
      this.#messenger.channel,
      bytesAt(args, "key"),
      this.#address,
    );
    return {
      createListener: { port, devicePublicKey: publicBytes(signingKey(this.#phone)).toString("base64") },
    };
  }
}
