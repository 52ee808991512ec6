// The least of a host that can pair remotely with the simulator. Its SRP is that of fast-srp-hap.
import { diffieHellman, sign } from "node:crypto";
import { SRP, SrpClient } from "fast-srp-hap";
import { jsonFrame, readJson } from "../../mocks/remote/json.js";
import * as keys from "../../mocks/remote/pairing/keys.js";
import { decodeOpack, encodeOpack } from "../../mocks/remote/pairing/opack.js";
import { decodeTlv, encodeTlv } from "../../mocks/remote/pairing/tlv.js";
import { seededBytes } from "../../mocks/seeded.js";

export const HOST_ID = "AAAAAAAA-BBBB-CCCC-DDDD-EEEEEEEEEEEE";
const identifier = Buffer.from(HOST_ID);
const signingKey = keys.privateKey("Ed25519", seededBytes(32, "host"));
const signed = (...fields) => sign(null, Buffer.concat(fields), signingKey);

export async function greet(peer) {
  const host = new PairingHost(peer);
  host.send({ plain: { _0: { request: { _0: { handshake: { _0: { wireProtocolVersion: 19 } } } } } } });
  host.greeting = (await host.receive()).plain._0.response._1.handshake._0;
  return host;
}

class PairingHost {
  /** The name of each event other than a pairing step. */
  events = [];
  #sent = 0;
  #requests = 0;
  #secret;

  constructor(peer) {
    this.peer = peer;
  }

  send(message) {
    this.peer.socket.write(
      jsonFrame("RPPairing", { message, originatedBy: "host", sequenceNumber: this.#sent++ }),
    );
  }

  async receive() {
    return (await readJson(this.peer, "RPPairing")).message;
  }

  /** Throws the device's refusal. */
  async step(kind, state, fields) {
    const data = encodeTlv({ state: Buffer.of(state), ...fields }).toString("base64");
    this.send({
      plain: { _0: { event: { _0: { pairingData: { _0: { data, kind, startNewSession: state === 1 } } } } } },
    });
    for (;;) {
      const event = (await this.receive()).plain._0.event._0;
      const rejection = event.pairingRejectedWithError?.wrappedError;
      if (rejection) throw new Error(rejection.userInfo.NSLocalizedDescription);
      const answer = event.pairingData && decodeTlv(Buffer.from(event.pairingData._0.data, "base64"));
      if (answer?.error) throw new Error(`error ${answer.error[0]} in M${answer.state[0]}`);
      if (answer) return answer;
      this.events.push(...Object.keys(event));
    }
  }

  /** Gives what the device says of itself, and whether it signed that. */
  async setUp(pin = "000000") {
    const step = (state, fields) => this.step("setupManualPairing", state, fields);
    const { salt, publicKey: theirs } = await step(1, { method: Buffer.of(0) });
    const srp = new SrpClient(
      SRP.params.hap,
      salt,
      Buffer.from("Pair-Setup"),
      Buffer.from(pin),
      seededBytes(32, "a"),
    );
    srp.setB(theirs);
    srp.checkM2((await step(3, { publicKey: srp.computeA(), proof: srp.computeM1() })).proof);
    this.#secret = srp.computeK();
    const derive = (purpose) => keys.derive(this.#secret, `Pair-Setup-${purpose}`);
    const publicKey = keys.publicBytes(signingKey);
    const signature = signed(derive("Controller-Sign"), identifier, publicKey);
    const info = encodeOpack({ name: "Test host", altIRK: seededBytes(16, "irk") });
    const own = encodeTlv({ identifier, publicKey, signature, info });
    const { encrypted } = await step(5, { encrypted: keys.seal(derive("Encrypt"), "PS-Msg05", own) });
    const device = decodeTlv(keys.unseal(derive("Encrypt"), "PS-Msg06", encrypted));
    const fields = [derive("Accessory-Sign"), device.identifier, device.publicKey];
    const isSigned = keys.isSignedBy(device.publicKey, device.signature, fields);
    return { publicKey: device.publicKey, isSigned, ...Object.fromEntries(decodeOpack(device.info)) };
  }

  /** Whether the device signed with `deviceKey`. */
  async verify(deviceKey) {
    const step = (state, fields) => this.step("verifyManualPairing", state, fields);
    const privateKey = keys.privateKey("X25519", seededBytes(32, "fresh"));
    const ours = keys.publicBytes(privateKey);
    const { publicKey: theirs, encrypted } = await step(1, { publicKey: ours });
    this.#secret = diffieHellman({ privateKey, publicKey: keys.publicKey("X25519", theirs) });
    const key = keys.derive(this.#secret, "Pair-Verify-Encrypt");
    const own = encodeTlv({ identifier, signature: signed(ours, identifier, theirs) });
    await step(3, { encrypted: keys.seal(key, "PV-Msg03", own) });
    const device = decodeTlv(keys.unseal(key, "PV-Msg02", encrypted));
    return keys.isSignedBy(deviceKey, device.signature, [theirs, device.identifier, ours]);
  }

  async request(name, args = {}) {
    const key = (side) => keys.hkdf(this.#secret, "", `${side}Encrypt-main`);
    const plain = Buffer.from(JSON.stringify({ request: { _0: { [name]: args } } }));
    this.send({
      streamEncrypted: { _0: keys.seal(key("Client"), this.#requests, plain).toString("base64") },
    });
    const sealed = Buffer.from((await this.receive()).streamEncrypted._0, "base64");
    const result = JSON.parse(keys.unseal(key("Server"), this.#requests++, sealed)).response._1;
    if (result.errorExtended) throw new Error(result.errorExtended._0.userInfo.NSLocalizedDescription);
    return result[name];
  }
}
