import { createPrivateKey, type KeyObject } from "node:crypto";
import { seededBytes, seededNumbers } from "../seeded.js";

/**
 * How far above each seeded 1024-bit number the next prime lies. Any two primes make an RSA key at
 * once, where a search takes up to a second. These keys protect nothing.
 */
const PRIME_GAPS = [
  918, 234, 1250, 1180, 100, 706, 1614, 256, 2546, 32, 2224, 476, 894, 8, 42, 1224, 192, 1200, 484, 824, 242,
  1434, 236, 994,
];
const EXPONENT = 65_537n;
const FIRST_PHONE_PRIME = 6;
const PRIMES_PER_FACTOR = (PRIME_GAPS.length - FIRST_PHONE_PRIME) / 2;

const keys = new Map<string, KeyObject>();

export const rootKey = (): KeyObject => rsaKey(0, 1);
export const hostKey = (): KeyObject => rsaKey(2, 3);
export const impostorKey = (): KeyObject => rsaKey(4, 5);

export function phoneKey(seed: number): KeyObject {
  const pick = seededNumbers("phone key", seed);
  const first = FIRST_PHONE_PRIME + pick(PRIMES_PER_FACTOR);
  return rsaKey(first, FIRST_PHONE_PRIME + PRIMES_PER_FACTOR + pick(PRIMES_PER_FACTOR));
}

function rsaKey(first: number, second: number): KeyObject {
  const known = keys.get(`${first} ${second}`);
  if (known) return known;
  const p = prime(first);
  const q = prime(second);
  const d = inverse(EXPONENT, (p - 1n) * (q - 1n));
  const parts = { n: p * q, e: EXPONENT, d, p, q, dp: d % (p - 1n), dq: d % (q - 1n), qi: inverse(q, p) };
  const encoded = Object.entries(parts).map(([name, value]) => [name, base64url(value)]);
  const key = createPrivateKey({ format: "jwk", key: { kty: "RSA", ...Object.fromEntries(encoded) } });
  keys.set(`${first} ${second}`, key);
  return key;
}

function prime(index: number): bigint {
  const start = BigInt(`0x${seededBytes(128, "prime", index).toString("hex")}`) | (3n << 1022n) | 1n;
  return start + BigInt(PRIME_GAPS[index] ?? 0);
}

function inverse(value: bigint, modulus: bigint): bigint {
  let [remainder, next, factor, nextFactor] = [modulus, value % modulus, 0n, 1n];
  while (next !== 0n) {
    const quotient = remainder / next;
    [remainder, next] = [next, remainder - quotient * next];
    [factor, nextFactor] = [nextFactor, factor - quotient * nextFactor];
  }
  return (factor + modulus) % modulus;
}

function base64url(value: bigint): string {
  const hex = value.toString(16);
  return Buffer.from(hex.length % 2 ? `0${hex}` : hex, "hex").toString("base64url");
}
