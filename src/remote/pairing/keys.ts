import {
  createCipheriv,
  createDecipheriv,
  createPrivateKey,
  createPublicKey,
  diffieHellman,
  hkdfSync,
  type KeyObject,
  randomBytes,
  sign,
  verify,
} from "node:crypto";
import { protocolError } from "../../core/sockets.js";

export const KEY_BYTES = 32;
const TAG_BYTES = 16;
const CIPHER = "chacha20-poly1305";
/** The last byte of each curve's object identifier. Node.js takes raw keys only inside DER. */
const CURVE = { x25519: "6e", ed25519: "70" } as const;
type Curve = keyof typeof CURVE;

export const newPrivateKey = (): Buffer => randomBytes(KEY_BYTES);

export function publicKeyOf(curve: Curve, privateKey: Buffer): Buffer {
  const der = createPublicKey(asPrivate(curve, privateKey)).export({ format: "der", type: "spki" });
  return der.subarray(-KEY_BYTES);
}

export function sharedSecret(privateKey: Buffer, publicKey: Buffer): Buffer {
  try {
    return diffieHellman({
      privateKey: asPrivate("x25519", privateKey),
      publicKey: asPublic("x25519", publicKey),
    });
  } catch (cause) {
    throw protocolError("The device sent an unusable pairing key.", cause);
  }
}

export function signature(privateKey: Buffer, ...parts: Buffer[]): Buffer {
  return sign(null, Buffer.concat(parts), asPrivate("ed25519", privateKey));
}

export function isSignedBy(publicKey: Buffer, claimed: Buffer | undefined, ...parts: Buffer[]): boolean {
  if (!claimed || publicKey.length !== KEY_BYTES) return false;
  return verify(null, Buffer.concat(parts), asPublic("ed25519", publicKey), claimed);
}

export function deriveKey(secret: Buffer, salt: string, info: string): Buffer {
  return Buffer.from(hkdfSync("sha512", secret, salt, info, KEY_BYTES));
}

export const keyFor = (secret: Buffer, purpose: string): Buffer =>
  deriveKey(secret, `${purpose}-Salt`, `${purpose}-Info`);

/** The nonce of a pairing step. */
export const labelled = (label: string): Buffer => Buffer.from(`\0\0\0\0${label}`);

export function seal(key: Buffer, nonce: Buffer, plain: Buffer): Buffer {
  const cipher = createCipheriv(CIPHER, key, nonce, { authTagLength: TAG_BYTES });
  return Buffer.concat([cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

/** Gives nothing if the bytes were not sealed with this key. */
export function unseal(key: Buffer, nonce: Buffer, sealed: Buffer | undefined): Buffer | undefined {
  if (!sealed || sealed.length < TAG_BYTES) return undefined;
  const decipher = createDecipheriv(CIPHER, key, nonce, { authTagLength: TAG_BYTES });
  decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
  try {
    return Buffer.concat([decipher.update(sealed.subarray(0, -TAG_BYTES)), decipher.final()]);
  } catch {
    return undefined;
  }
}

function asPrivate(curve: Curve, raw: Buffer): KeyObject {
  const prefix = Buffer.from(`302e020100300506032b65${CURVE[curve]}04220420`, "hex");
  return createPrivateKey({ key: Buffer.concat([prefix, raw]), format: "der", type: "pkcs8" });
}

function asPublic(curve: Curve, raw: Buffer): KeyObject {
  const prefix = Buffer.from(`302a300506032b65${CURVE[curve]}032100`, "hex");
  return createPublicKey({ key: Buffer.concat([prefix, raw]), format: "der", type: "spki" });
}
