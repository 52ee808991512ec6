import { seededBytes } from "../../seeded.js";
import { Breach } from "../../wire/channel.js";
import type { RemoteDevice, RemoteHost } from "../device.js";
import { derive, isSignedBy, publicBytes, seal, signFields, signingKey, unseal } from "./keys.js";
import type { Exchange, Messenger, Step } from "./messenger.js";
import { decodeOpack, encodeOpack } from "./opack.js";
import { SrpServer } from "./srp.js";
import { decodeTlv, encodeTlv, PAIRING_ERROR, required, type Tlv } from "./tlv.js";

const RETRY_DELAY_SECONDS = 300;
const CONSENT_POLL_MS = 20;

/** Pairs a new host. `allowed` says whether this connection may. */
export async function* setUp(
  phone: RemoteDevice,
  messenger: Messenger,
  first: Step,
  allowed: boolean,
): Exchange {
  const { settings, remote } = phone;
  if (first.fields.method?.[0] !== 0) throw new Breach("a setup must begin with method 0");
  const refusal = allowed
    ? await ownersRefusal(phone, messenger)
    : "Pairing is not allowed over this connection.";
  if (refusal) {
    const wrappedError = {
      domain: "com.apple.dt.RemotePairingError",
      code: 4,
      userInfo: { NSLocalizedDescription: refusal },
    };
    return void (await messenger.sendEvent({ pairingRejectedWithError: { wrappedError } }));
  }
  const error = remote.seen.wrongPins >= settings.pinTries ? "too-many-tries" : settings.setupError;
  if (error) {
    const retryDelay =
      error === "back-off" ? Buffer.from(Uint16Array.of(RETRY_DELAY_SECONDS).buffer) : undefined;
    return void (await messenger.sendStep(2, { error: Buffer.of(PAIRING_ERROR[error]), retryDelay }));
  }

  const attempt = ++remote.seen.setups;
  const salt = seededBytes(16, "salt", phone.seed, attempt);
  const secret = seededBytes(32, "srp", phone.seed, attempt);
  const srp = new SrpServer({
    user: "Pair-Setup",
    password: remote.pin,
    salt,
    secret,
    short: settings.shortSrpKey,
  });
  if (remote.isTv) phone.emit("pin", remote.pin);
  const third = yield await messenger.sendStep(2, { salt, publicKey: srp.publicKey });

  const { key, hostProof, proof } = srp.agree(required(third, "publicKey"));
  if (!settings.fakesPinProof && !hostProof.equals(required(third, "proof"))) {
    remote.seen.wrongPins++;
    return void (await messenger.sendStep(4, { error: Buffer.of(PAIRING_ERROR.authentication) }));
  }
  const fifth = yield await messenger.sendStep(4, {
    proof: settings.fakesPinProof ? seededBytes(64, "proof") : proof,
  });

  const sealKey = derive(key, "Pair-Setup-Encrypt");
  const fields = decodeTlv(unseal(sealKey, "PS-Msg05", required(fifth, "encrypted")));
  const hostId = required(fields, "identifier").toString();
  remote.hosts.set(hostId, hostIn(fields, key));
  await messenger.sendStep(6, { encrypted: seal(sealKey, "PS-Msg06", encodeTlv(introduction(phone, key))) });
  return { hostId, secret: key };
}

async function ownersRefusal(phone: RemoteDevice, messenger: Messenger): Promise<string | undefined> {
  const { settings } = phone;
  if (settings.managed) return "Pairing is prohibited by a device management profile.";
  if (phone.remote.isTv || !settings.asksRemoteConsent) return undefined;
  await messenger.sendEvent({ awaitingUserConsent: {} });
  phone.emit("trust-dialog");
  for (let polls = 0; settings.trust === "wait" || polls < Number(settings.trust); polls++)
    await messenger.channel.pause(CONSENT_POLL_MS);
  return settings.trust === "deny" ? "The user denied the pairing request." : undefined;
}

function hostIn(fields: Tlv, key: Buffer): RemoteHost {
  const publicKey = required(fields, "publicKey", 32);
  const signed = [derive(key, "Pair-Setup-Controller-Sign"), required(fields, "identifier"), publicKey];
  if (!isSignedBy(publicKey, required(fields, "signature", 64), signed))
    throw new Breach("M5 has a wrong signature");
  const info = decodeOpack(required(fields, "info"));
  const [name, altIrk] = ["name", "altIRK"].map((field) =>
    info instanceof Map ? info.get(field) : undefined,
  );
  if (typeof name !== "string" || !Buffer.isBuffer(altIrk) || altIrk.length !== 16)
    throw new Breach("the host's info lacks a name or an altIRK of 16 bytes");
  return { publicKey, name, altIrk };
}

function introduction(phone: RemoteDevice, key: Buffer): Tlv {
  const { remote, settings, name } = phone;
  const value = (field: string): string => String(phone.values.get("", field));
  const own = signingKey(phone);
  const [identifier, publicKey] = [Buffer.from(remote.identifier), publicBytes(own)];
  const signed = [derive(key, "Pair-Setup-Accessory-Sign"), identifier, publicKey];
  const info = {
    ...(settings.opackRepeats ? { deviceName: name } : {}),
    altIRK: remote.altIrk,
    btAddr: value("WiFiAddress"),
    mac: Buffer.from(value("WiFiAddress").replaceAll(":", ""), "hex"),
    remotepairing_serial_number: value("SerialNumber"),
    remotepairing_udid: phone.udid,
    accountID: remote.identifier,
    model: value("ProductType"),
    name,
  };
  const signature = signFields(own, settings.setupSignature, signed);
  return { identifier, publicKey, signature, info: encodeOpack(info, settings.opackRepeats) };
}
