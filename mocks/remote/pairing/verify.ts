import { diffieHellman } from "node:crypto";
import { seededBytes } from "../../seeded.js";
import type { RemoteDevice } from "../device.js";
import {
  derive,
  isSignedBy,
  privateKey,
  publicBytes,
  publicKey,
  seal,
  signFields,
  signingKey,
  unseal,
} from "./keys.js";
import type { Exchange, Messenger, Step } from "./messenger.js";
import { decodeTlv, encodeTlv, PAIRING_ERROR, required } from "./tlv.js";

const UNKNOWN_HOST = { error: Buffer.of(PAIRING_ERROR.authentication) };

/** Proves the device to a host, and checks that the host has paired. An impostor takes any host. */
export async function* verify(phone: RemoteDevice, messenger: Messenger, first: Step): Exchange {
  const { settings, remote } = phone;
  if (settings.refusesVerifyEarly && remote.hosts.size === 0)
    return void (await messenger.sendStep(2, UNKNOWN_HOST));
  const hostKey = required(first.fields, "publicKey", 32);
  const fresh = privateKey("X25519", seededBytes(32, "verify", phone.seed, ++remote.seen.verifies));
  const ownKey = publicBytes(fresh);
  const secret = diffieHellman({ privateKey: fresh, publicKey: publicKey("X25519", hostKey) });
  const sealKey = derive(secret, "Pair-Verify-Encrypt");
  const identifier = Buffer.from(remote.identifier);
  const signature = signFields(signingKey(phone), settings.verifySignature, [ownKey, identifier, hostKey]);
  const encrypted = seal(sealKey, "PV-Msg02", encodeTlv({ identifier, signature }));
  const third = yield await messenger.sendStep(2, { publicKey: ownKey, encrypted });

  const fields = decodeTlv(unseal(sealKey, "PV-Msg03", required(third, "encrypted")));
  const hostId = required(fields, "identifier");
  const host = remote.hosts.get(hostId.toString());
  const known =
    host && isSignedBy(host.publicKey, required(fields, "signature", 64), [hostKey, hostId, ownKey]);
  if (!known && !settings.impostor) return void (await messenger.sendStep(4, UNKNOWN_HOST));
  await messenger.sendStep(4);
  return { hostId: hostId.toString(), secret };
}
