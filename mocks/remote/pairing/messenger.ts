import { Breach, type Channel } from "../../wire/channel.js";
import { at, bytesAt, jsonFrame, parseJson, readJson } from "../json.js";
import { hkdf, seal, unseal } from "./keys.js";
import { decodeTlv, encodeTlv, type Tlv } from "./tlv.js";

const MAGIC = "RPPairing";

export interface Incoming {
  content: unknown;
  encrypted: boolean;
}

export interface Step {
  kind: unknown;
  state: number | undefined;
  fields: Tlv;
  sendingHost: unknown;
}

/** The envelopes of remote pairing: their numbers, and their encryption once there is a secret. */
export class Messenger {
  readonly channel: Channel;
  #received = 0;
  #sent = 0;
  #keys: { host: Buffer; device: Buffer; requests: number } | undefined;
  #kind: unknown;

  constructor(channel: Channel) {
    this.channel = channel;
  }

  useSecret(secret: Buffer): void {
    const [host, device] = [hkdf(secret, "", "ClientEncrypt-main"), hkdf(secret, "", "ServerEncrypt-main")];
    this.#keys = { host, device, requests: 0 };
  }

  async receive(): Promise<Incoming> {
    const envelope = await readJson(this.channel, MAGIC);
    if (at(envelope, "originatedBy") !== "host") throw new Breach("a message is not originatedBy the host");
    const number = at(envelope, "sequenceNumber");
    if (number !== this.#received) throw new Breach(`message ${this.#received} has the number ${number}`);
    this.#received++;
    const plain = at(envelope, "message", "plain", "_0");
    if (plain !== undefined) return { content: plain, encrypted: false };
    const sealed = bytesAt(envelope, "message", "streamEncrypted", "_0");
    if (!this.#keys) throw new Breach("an encrypted message came before a setup or verify");
    return { content: parseJson(unseal(this.#keys.host, this.#keys.requests, sealed)), encrypted: true };
  }

  /** Answers the request that was received last. */
  respond({ encrypted }: Incoming, result: object): Promise<void> {
    const content = { response: { _1: result, forRequestIdentifier: this.#received - 1 } };
    if (!encrypted || !this.#keys) return this.#send({ plain: { _0: content } });
    const sealed = seal(this.#keys.device, this.#keys.requests++, Buffer.from(JSON.stringify(content)));
    return this.#send({ streamEncrypted: { _0: sealed.toString("base64") } });
  }

  sendEvent(event: object): Promise<void> {
    return this.#send({ plain: { _0: { event: { _0: event } } } });
  }

  /** The pairing step in a message, if it is one. */
  stepIn({ content }: Incoming): Step | undefined {
    const step = at(content, "event", "_0", "pairingData", "_0");
    if (step === undefined) return undefined;
    const fields = decodeTlv(bytesAt(step, "data"));
    const state = fields.state?.[0];
    if (at(step, "startNewSession") !== (state === 1))
      throw new Breach("startNewSession must be true in M1 only");
    this.#kind = at(step, "kind");
    return { kind: this.#kind, state, fields, sendingHost: at(step, "sendingHost") };
  }

  sendStep(state: number, fields: Tlv = {}): Promise<void> {
    const data = encodeTlv({ state: Buffer.of(state), ...fields }).toString("base64");
    return this.sendEvent({ pairingData: { _0: { data, kind: this.#kind, startNewSession: false } } });
  }

  #send(message: object): Promise<void> {
    return this.channel.write(
      jsonFrame(MAGIC, { message, originatedBy: "device", sequenceNumber: this.#sent++ }),
    );
  }
}

/** A setup or verify from M1 on. It yields for each later step of the host, and ends with nothing if it fails. */
export type Exchange = AsyncGenerator<void, { hostId: string; secret: Buffer } | undefined, Tlv>;
