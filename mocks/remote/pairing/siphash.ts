const wrap = (value: bigint): bigint => BigInt.asUintN(64, value);
const rotate = (value: bigint, bits: bigint): bigint => wrap(value << bits) | (value >> (64n - bits));

/** SipHash-2-4, which Node's crypto lacks. */
export function sipHash(key: Buffer, message: Buffer): bigint {
  const [k0, k1] = [key.readBigUInt64LE(0), key.readBigUInt64LE(8)];
  let [a, b] = [k0 ^ 0x736f6d6570736575n, k1 ^ 0x646f72616e646f6dn];
  let [c, d] = [k0 ^ 0x6c7967656e657261n, k1 ^ 0x7465646279746573n];
  const rounds = (count: number): void => {
    for (let round = 0; round < count; round++) {
      [a, c] = [wrap(a + b), wrap(c + d)];
      [b, d] = [rotate(b, 13n) ^ a, rotate(d, 16n) ^ c];
      [a, c] = [wrap(rotate(a, 32n) + d), wrap(c + b)];
      [b, d] = [rotate(b, 17n) ^ c, rotate(d, 21n) ^ a];
      c = rotate(c, 32n);
    }
  };
  const words = Buffer.concat([message, Buffer.alloc(7 - (message.length % 8)), Buffer.of(message.length)]);
  for (let offset = 0; offset < words.length; offset += 8) {
    const word = words.readBigUInt64LE(offset);
    d ^= word;
    rounds(2);
    a ^= word;
  }
  c ^= 0xffn;
  rounds(4);
  return a ^ b ^ c ^ d;
}
