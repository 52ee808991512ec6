const wrap = (value: bigint): bigint => BigInt.asUintN(64, value);
const rotate = (value: bigint, bits: bigint): bigint => wrap(value << bits) | (value >> (64n - bits));

/** SipHash-2-4 with a key of 16 bytes, which node:crypto lacks. */
export function sipHash(key: Buffer, message: Buffer): bigint {
  const [k0, k1] = [key.readBigUInt64LE(0), key.readBigUInt64LE(8)];
  let [v0, v1] = [k0 ^ 0x736f6d6570736575n, k1 ^ 0x646f72616e646f6dn];
  let [v2, v3] = [k0 ^ 0x6c7967656e657261n, k1 ^ 0x7465646279746573n];
  const mix = (rounds: number): void => {
    for (let round = 0; round < rounds; round++) {
      [v0, v2] = [wrap(v0 + v1), wrap(v2 + v3)];
      [v1, v3, v0] = [rotate(v1, 13n) ^ v0, rotate(v3, 16n) ^ v2, rotate(v0, 32n)];
      [v2, v0] = [wrap(v2 + v1), wrap(v0 + v3)];
      [v1, v3, v2] = [rotate(v1, 17n) ^ v2, rotate(v3, 21n) ^ v0, rotate(v2, 32n)];
    }
  };
  const words = Buffer.concat([message], (message.length & ~7) + 8);
  words[words.length - 1] = message.length;
  for (let at = 0; at < words.length; at += 8) {
    const word = words.readBigUInt64LE(at);
    v3 ^= word;
    mix(2);
    v0 ^= word;
  }
  v2 ^= 0xffn;
  mix(4);
  return v0 ^ v1 ^ v2 ^ v3;
}
