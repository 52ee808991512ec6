import { hostname } from "node:os";
import { IbackupError } from "../../core/errors.js";
import { protocolError } from "../../core/sockets.js";
import { tracer } from "../../core/trace.js";
import type { Channel } from "../../lockdown/channel.js";
import { asString } from "../../plist/values.js";
import { dig, parseJson, receiveJson, sendJson } from "../json-frames.js";
import { deriveKey, seal, unseal } from "./keys.js";
import { decodeTlv, encodeTlv, type Tlv } from "./tlv8.js";

const WIRE_PROTOCOL_VERSION = 19;

const trace = tracer("pairing");

export type StepKind = "setupManualPairing" | "verifyManualPairing";

/** The connection on which a device is paired, proves itself and is asked for a tunnel. */
export class Control {
  readonly channel: Channel;
  #greeting: unknown;
  #sequenceNumber = 0;
  #secret: Buffer | undefined;
  #requests = 0n;

  static async greet(channel: Channel): Promise<Control> {
    const control = new Control(channel);
    const hello = { hostOptions: { attemptPairVerify: true }, wireProtocolVersion: WIRE_PROTOCOL_VERSION };
    control.#sendPlain({ request: { _0: { handshake: { _0: hello } } } });
    control.#greeting = dig(resultOf("handshake", await control.#receivePlain()), "_0");
    return control;
  }

  private constructor(channel: Channel) {
    this.channel = channel;
  }

  /** What the device said of itself when greeted, which nothing has proved. */
  claimed(field: "udid" | "name" | "model"): string | undefined {
    return asString(dig(this.#greeting, "peerDeviceInfo", field));
  }

  forbids(option: "allowsPairSetup" | "allowsIncomingTunnelConnections"): boolean {
    return dig(this.#greeting, "deviceOptions", option) === false;
  }

  /** Sends one step of a pairing and gives the next. `onConsent` hears that the owner is being asked first. */
  async step(kind: StepKind, state: number, fields: Tlv, onConsent?: () => void): Promise<Tlv> {
    trace("> %s M%d", kind, state);
    const data = encodeTlv({ state: Buffer.of(state), ...fields }).toString("base64");
    const sendingHost = kind === "setupManualPairing" ? hostname() : undefined;
    this.tell("pairingData", { _0: { data, kind, startNewSession: state === 1, sendingHost } });
    let event = dig(await this.#receivePlain(), "event", "_0");
    if (dig(event, "awaitingUserConsent") !== undefined) {
      onConsent?.();
      event = dig(await this.#receivePlain(), "event", "_0");
    }
    const rejection = dig(event, "pairingRejectedWithError");
    if (rejection !== undefined) {
      const message = `The device declined the pairing (${describe(dig(rejection, "wrappedError"))}).`;
      const hint = "Run the command again and tap Trust. Device management can forbid remote pairing.";
      throw new IbackupError("TRUST_DENIED", message, { hint });
    }
    const reply = decodeTlv(bytesOf(dig(event, "pairingData", "_0", "data")));
    if (!reply.error && reply.state?.[0] !== state + 1)
      throw protocolError("The device skipped a step of pairing.");
    return reply;
  }

  tell(event: string, content: object = {}): void {
    this.#sendPlain({ event: { _0: { [event]: content } } });
  }

  /** Allows `request`, with keys from the secret that pairing or verifying agreed on. */
  encryptWith(secret: Buffer): void {
    this.#secret = secret;
  }

  async request(name: string, content: object = {}): Promise<unknown> {
    const secret = this.#secret;
    if (!secret)
      throw new IbackupError("INTERNAL", `${name} was requested of a device that is not verified.`);
    trace("> %s", name);
    const nonce = Buffer.alloc(12);
    nonce.writeBigUInt64LE(this.#requests++);
    const plain = Buffer.from(JSON.stringify({ request: { _0: { [name]: content } } }));
    const sealed = seal(deriveKey(secret, "", "ClientEncrypt-main"), nonce, plain);
    this.#send({ streamEncrypted: { _0: sealed.toString("base64") } });
    const answer = bytesOf(await this.#receive("streamEncrypted"));
    const reply = unseal(deriveKey(secret, "", "ServerEncrypt-main"), nonce, answer);
    if (!reply) throw protocolError(`The device's answer to ${name} cannot be decrypted.`);
    return resultOf(name, parseJson(reply));
  }

  #sendPlain(content: object): void {
    this.#send({ plain: { _0: content } });
  }

  #send(message: object): void {
    sendJson(this.channel, "RPPairing", {
      message,
      originatedBy: "host",
      sequenceNumber: this.#sequenceNumber++,
    });
  }

  #receivePlain(): Promise<unknown> {
    return this.#receive("plain");
  }

  async #receive(form: "plain" | "streamEncrypted"): Promise<unknown> {
    return dig(await receiveJson(this.channel, "RPPairing"), "message", form, "_0");
  }
}

function resultOf(name: string, reply: unknown): unknown {
  const result = dig(reply, "response", "_1", name);
  if (result !== undefined) return result;
  const error = dig(reply, "response", "_1", "errorExtended", "_0");
  if (error === undefined) throw protocolError(`The device did not answer the request ${name}.`);
  throw new IbackupError("DEVICE_ERROR", `The device refused the request ${name} (${describe(error)}).`, {
    hint: "Unlock it and try again.",
  });
}

function describe(error: unknown): string {
  return asString(dig(error, "userInfo", "NSLocalizedDescription")) ?? "no reason given";
}

function bytesOf(base64: unknown): Buffer {
  if (typeof base64 !== "string") throw protocolError("The device sent a pairing message of the wrong kind.");
  return Buffer.from(base64, "base64");
}
