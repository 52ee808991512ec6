import { randomBytes, randomUUID } from "node:crypto";
import { hostname } from "node:os";
import { hasCode, IbackupError } from "../../core/errors.js";
import { protocolError } from "../../core/sockets.js";
import { asBuffer, asString } from "../../plist/values.js";
import { dig } from "../json-frames.js";
import type { Control } from "./control.js";
import { AUTHENTICATION_FAILED, refusal, unproven, wrongPin } from "./errors.js";
import { isSignedBy, keyFor, labelled, newPrivateKey, publicKeyOf, seal, signature, unseal } from "./keys.js";
import { decodeOpack, encodeOpack } from "./opack.js";
import { checkedUdid, IRK_BYTES, isPhoneModel, type RemoteRecord } from "./records.js";
import { answerChallenge } from "./srp.js";
import { decodeTlv, encodeTlv, type Tlv } from "./tlv8.js";

const KIND = "setupManualPairing";
const PIN_OF_TRUST = "000000";
const DEFAULT_TRUST_TIMEOUT_MS = 120_000;

export interface SetupOptions {
  /** Left out where the device is known to show no PIN. */
  askPin?: (() => Promise<string>) | undefined;
  /** Hears that the device shows no PIN, so that this pairing proves nothing about who it is. May throw. */
  onNoPin?: (() => void) | undefined;
  onWaitingForTrust(): void;
  trustTimeoutMs?: number | undefined;
}

/** Makes a new pairing, and leaves the connection ready for requests. */
export async function setUp(control: Control, options: SetupOptions): Promise<RemoteRecord> {
  const { salt, serverKey, password } = await begin(control, options);
  const { publicKey, proof, serverProof, sessionKey } = answerChallenge({
    user: "Pair-Setup",
    password,
    salt,
    serverKey,
  });
  const verdict = await control.step(KIND, 3, { publicKey, proof });
  if (verdict.error) throw verdict.error[0] === AUTHENTICATION_FAILED ? wrongPin() : refusal(verdict);
  if (!verdict.proof?.equals(serverProof)) throw unproven("The device could not prove that it knows the PIN");

  const host = {
    hostId: randomUUID().toUpperCase(),
    hostPrivateKey: newPrivateKey(),
    hostIrk: randomBytes(IRK_BYTES),
  };
  const key = keyFor(sessionKey, "Pair-Setup-Encrypt");
  const encrypted = seal(key, labelled("PS-Msg05"), encodeTlv(introduce(host, sessionKey)));
  const reply = await control.step(KIND, 5, { encrypted });
  if (reply.error) throw refusal(reply);
  const introduction = unseal(key, labelled("PS-Msg06"), reply.encrypted);
  if (!introduction) throw unproven("The device's last step of pairing cannot be decrypted");
  control.encryptWith(sessionKey);
  return { ...readDevice(control, decodeTlv(introduction), sessionKey), ...host, unlockKey: undefined };
}

async function begin(control: Control, { askPin, onNoPin, onWaitingForTrust, trustTimeoutMs }: SetupOptions) {
  const { reader } = control.channel;
  const usualTimeout = reader.idleTimeoutMs;
  let byTrust = false;
  const onConsent = (): void => {
    byTrust = true;
    reader.idleTimeoutMs = Math.max(1, trustTimeoutMs ?? DEFAULT_TRUST_TIMEOUT_MS);
    onWaitingForTrust();
  };
  const challenge = await control
    .step(KIND, 1, { method: Buffer.of(0) }, onConsent)
    .catch((error: unknown) => {
      if (!byTrust || !hasCode(error, "TIMEOUT")) throw error;
      throw new IbackupError(
        "NOT_PAIRED",
        "Nobody answered the device's question whether to trust this computer.",
        {
          hint: "Try again, tap Trust on the device and enter its passcode.",
        },
      );
    });
  reader.idleTimeoutMs = usualTimeout;
  if (challenge.error) throw refusal(challenge);
  const { salt, publicKey: serverKey } = challenge;
  if (!salt || !serverKey) throw protocolError("The device began to pair without a salt and a key.");
  const showsNoPin = byTrust || isPhoneModel(control.claimed("model"));
  if (showsNoPin) onNoPin?.();
  return { salt, serverKey, password: askPin && !showsNoPin ? await askPin() : PIN_OF_TRUST };
}

function introduce(
  host: Pick<RemoteRecord, "hostId" | "hostPrivateKey" | "hostIrk">,
  sessionKey: Buffer,
): Tlv {
  const identifier = Buffer.from(host.hostId);
  const publicKey = publicKeyOf("ed25519", host.hostPrivateKey);
  // A device wants a hardware address and a serial number, and does nothing with them.
  const mac = randomBytes(6);
  return {
    identifier,
    publicKey,
    signature: signature(
      host.hostPrivateKey,
      keyFor(sessionKey, "Pair-Setup-Controller-Sign"),
      identifier,
      publicKey,
    ),
    info: encodeOpack({
      altIRK: host.hostIrk,
      btAddr: mac.toString("hex").replace(/..(?!$)/g, "$&:"),
      mac,
      remotepairing_serial_number: mac.toString("hex").toUpperCase(),
      accountID: host.hostId,
      model: "ibackup",
      name: hostname(),
    }),
  };
}

function readDevice(control: Control, fields: Tlv, sessionKey: Buffer) {
  const { identifier, publicKey } = fields;
  const signed = keyFor(sessionKey, "Pair-Setup-Accessory-Sign");
  if (
    !identifier?.length ||
    !publicKey ||
    !isSignedBy(publicKey, fields.signature, signed, identifier, publicKey)
  )
    throw unproven("The device's signature does not match the key that it sent");
  const info = fields.info && decodeOpack(fields.info);
  const udid = checkedUdid(asString(dig(info, "remotepairing_udid")) ?? control.claimed("udid"));
  if (udid === undefined) throw protocolError("The device paired without giving a usable UDID.");
  const irk = asBuffer(dig(info, "altIRK"));
  return {
    udid,
    name: asString(dig(info, "name")) ?? control.claimed("name"),
    model: asString(dig(info, "model")) ?? control.claimed("model"),
    deviceId: identifier.toString(),
    devicePublicKey: publicKey,
    deviceIrk: irk?.length === IRK_BYTES ? irk : undefined,
  };
}
