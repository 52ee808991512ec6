import { hasCode } from "../../core/errors.js";
import { protocolError } from "../../core/sockets.js";
import { asString } from "../../plist/values.js";
import { dig } from "../json-frames.js";
import type { Control } from "./control.js";
import {
  isSignedBy,
  keyFor,
  labelled,
  newPrivateKey,
  publicKeyOf,
  seal,
  sharedSecret,
  signature,
  unseal,
} from "./keys.js";
import { type RemoteRecord, saveRecord } from "./records.js";
import { decodeTlv, encodeTlv } from "./tlv8.js";

const KIND = "verifyManualPairing";

export type Verdict =
  | { outcome: "verified"; record: RemoteRecord; secret: Buffer }
  /** It is none of the recorded devices; it names one but lacks its key; it does not know this computer. */
  | { outcome: "stranger" | "impostor" | "forgotten" };

/** Has the device prove that it is one of these. Only then does it learn who this computer is. */
export async function verify(control: Control, records: readonly RemoteRecord[]): Promise<Verdict> {
  const privateKey = newPrivateKey();
  const ours = publicKeyOf("x25519", privateKey);
  const { error, publicKey: theirs, encrypted } = await control.step(KIND, 1, { publicKey: ours });
  if (error) return { outcome: "forgotten" };
  if (!theirs) throw protocolError("The device answered without its pairing key.");
  const secret = sharedSecret(privateKey, theirs);
  const key = keyFor(secret, "Pair-Verify-Encrypt");
  const claim = decodeTlv(unseal(key, labelled("PV-Msg02"), encrypted) ?? Buffer.alloc(0));
  const named = records.filter(({ deviceId }) => deviceId === claim.identifier?.toString());
  const record = named.find(({ devicePublicKey, deviceId }) =>
    isSignedBy(devicePublicKey, claim.signature, theirs, Buffer.from(deviceId), ours),
  );
  if (!record) return { outcome: named.length > 0 ? "impostor" : "stranger" };

  const identifier = Buffer.from(record.hostId);
  const proof = encodeTlv({
    identifier,
    signature: signature(record.hostPrivateKey, ours, identifier, theirs),
  });
  const reply = await control.step(KIND, 3, { encrypted: seal(key, labelled("PV-Msg03"), proof) });
  if (reply.error) return { outcome: "forgotten" };
  control.encryptWith(secret);
  return { outcome: "verified", record, secret };
}

/** The key for working while the device is locked, if it gives one. An Apple TV does not. */
export async function fetchUnlockKey(control: Control): Promise<Buffer | undefined> {
  const result = await control.request("createRemoteUnlockKey").catch((error: unknown) => {
    if (!hasCode(error, "DEVICE_ERROR")) throw error;
  });
  const hostKey = asString(dig(result, "hostKey"));
  return hostKey ? Buffer.from(hostKey, "base64") : undefined;
}

/** Completes a saved record that lacks that key. */
export async function withUnlockKey(control: Control, record: RemoteRecord): Promise<RemoteRecord> {
  if (record.unlockKey) return record;
  const completed = { ...record, unlockKey: await fetchUnlockKey(control) };
  if (completed.unlockKey) saveRecord(completed);
  return completed;
}
