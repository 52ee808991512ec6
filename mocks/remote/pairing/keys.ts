import {
  createCipheriv,
  createDecipheriv,
  createPrivateKey,
  createPublicKey,
  hkdfSync,
  type KeyObject,
  sign,
  verify,
} from "node:crypto";
import { seededBytes } from "../../seeded.js";
import { Breach } from "../../wire/channel.js";
import type { RemoteDevice } from "../device.js";
import type { SignatureLayout } from "../settings.js";

const CIPHER = "chacha20-poly1305";
const TAG_LENGTH = 16;
/** What PKCS #8 puts before the 32 bytes of a private key. */
const KEY_PREFIX = {
  Ed25519: "302e020100300506032b657004220420",
  X25519: "302e020100300506032b656e04220420",
};

type Curve = keyof typeof KEY_PREFIX;

export const hkdf = (secret: Buffer, salt: string, info: string): Buffer =>
  Buffer.from(hkdfSync("sha512", secret, salt, info, 32));

export const derive = (secret: Buffer, purpose: string): Buffer =>
  hkdf(secret, `${purpose}-Salt`, `${purpose}-Info`);

/** A label is that of a pairing step, and a number counts requests. */
function nonceOf(use: string | number): Buffer {
  const nonce = Buffer.alloc(12);
  if (typeof use === "string") nonce.write(use, 4);
  else nonce.writeBigUInt64LE(BigInt(use));
  return nonce;
}

export function seal(key: Buffer, use: string | number, plain: Buffer): Buffer {
  const cipher = createCipheriv(CIPHER, key, nonceOf(use), { authTagLength: TAG_LENGTH });
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

export function unseal(key: Buffer, use: string | number, sealed: Buffer): Buffer {
  try {
    const cipher = createDecipheriv(CIPHER, key, nonceOf(use), { authTagLength: TAG_LENGTH });
    cipher.setAuthTag(sealed.subarray(-TAG_LENGTH));
    return Buffer.concat([cipher.update(sealed.subarray(0, -TAG_LENGTH)), cipher.final()]);
  } catch {
    throw new Breach(`${typeof use === "string" ? use : `request ${use}`} does not decrypt`);
  }
}

export function privateKey(curve: Curve, bytes: Buffer): KeyObject {
  const key = Buffer.concat([Buffer.from(KEY_PREFIX[curve], "hex"), bytes]);
  return createPrivateKey({ key, format: "der", type: "pkcs8" });
}

export const publicKey = (curve: Curve, bytes: Buffer): KeyObject =>
  createPublicKey({ format: "jwk", key: { kty: "OKP", crv: curve, x: bytes.toString("base64url") } });

export const publicBytes = (key: KeyObject): Buffer =>
  createPublicKey(key).export({ format: "der", type: "spki" }).subarray(-32);

export const signingKey = ({ settings, seed }: RemoteDevice): KeyObject =>
  privateKey("Ed25519", seededBytes(32, settings.impostor ? "impostor" : "remote key", seed));

export function signFields(key: KeyObject, layout: SignatureLayout, fields: Buffer[]): Buffer | undefined {
  if (layout === "absent") return undefined;
  return sign(null, Buffer.concat(layout === "homekit" ? fields : fields.toReversed()), key);
}

export const isSignedBy = (key: Buffer, signature: Buffer, fields: Buffer[]): boolean =>
  verify(null, Buffer.concat(fields), publicKey("Ed25519", key), signature);
