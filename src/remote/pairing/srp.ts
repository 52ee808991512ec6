import { createHash, getDiffieHellman, randomBytes } from "node:crypto";
import { protocolError } from "../../core/sockets.js";

// The client's side of SRP-6a, with SHA-512 and the 3072-bit group of RFC 5054.

const PRIME = getDiffieHellman("modp15").getPrime();
const N = toNumber(PRIME);
const GENERATOR = 5n;

export interface SrpChallenge {
  user: string;
  password: string;
  salt: Buffer;
  /** B */
  serverKey: Buffer;
}

export interface SrpAnswer {
  /** A */
  publicKey: Buffer;
  /** K */
  sessionKey: Buffer;
  proof: Buffer;
  /** What a server that knows the password will answer. */
  serverProof: Buffer;
}

export function answerChallenge(
  { user, password, salt, serverKey }: SrpChallenge,
  drawSecret = (): Buffer => randomBytes(32),
): SrpAnswer {
  const B = toNumber(serverKey);
  if (serverKey.length > PRIME.length || B % N === 0n)
    throw protocolError("The device sent an unsafe pairing key.");
  let a: bigint;
  let A: Buffer;
  // Implementations disagree on a leading zero in A, so none is sent.
  do {
    a = toNumber(drawSecret());
    A = stripped(power(GENERATOR, a));
  } while (A.length < PRIME.length);
  const k = toNumber(hash(PRIME, padded(GENERATOR)));
  const x = toNumber(hash(salt, hash(`${user}:${password}`)));
  const u = toNumber(hash(A, padded(B)));
  const S = power((((B - k * power(GENERATOR, x)) % N) + N) % N, a + u * x);
  const sessionKey = hash(stripped(S));
  const ofGenerator = hash(stripped(GENERATOR));
  const group = hash(PRIME).map((byte, i) => byte ^ ofGenerator.readUInt8(i));
  const proof = hash(group, hash(user), salt, A, stripped(B), sessionKey);
  return { publicKey: A, sessionKey, proof, serverProof: hash(A, proof, sessionKey) };
}

function hash(...parts: (Uint8Array | string)[]): Buffer {
  return parts.reduce((sum, part) => sum.update(part), createHash("sha512")).digest();
}

function power(base: bigint, exponent: bigint): bigint {
  let result = 1n;
  for (const bit of exponent.toString(2)) result = (((result * result) % N) * (bit === "1" ? base : 1n)) % N;
  return result;
}

function toNumber(bytes: Buffer): bigint {
  return BigInt(`0x0${bytes.toString("hex")}`);
}

function padded(value: bigint): Buffer {
  return Buffer.from(value.toString(16).padStart(PRIME.length * 2, "0"), "hex");
}

function stripped(value: bigint): Buffer {
  return padded(value).subarray(-Math.ceil(value.toString(16).length / 2));
}
