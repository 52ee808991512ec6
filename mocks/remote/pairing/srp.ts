import { createHash, getDiffieHellman } from "node:crypto";
import { Breach } from "../../wire/channel.js";

const WIDTH = 384;
const G = 5n;
const N = toNumber(getDiffieHellman("modp15").getPrime());
const MULTIPLIER = toNumber(hash(padded(N), padded(G)));

export interface SrpSecrets {
  user: string;
  password: string;
  salt: Buffer;
  /** The server's private number. */
  secret: Buffer;
  /** Whether B is to begin with a zero byte. The secret is counted up until that is so, or not so. */
  short?: boolean;
}

/** The server's part of SRP-6a, with SHA-512 and the group of 3072 bits. */
export class SrpServer {
  /** B, at its full width. */
  readonly publicKey: Buffer;
  readonly #secrets: SrpSecrets;
  readonly #verifier: bigint;
  readonly #secret: bigint;

  constructor(secrets: SrpSecrets) {
    const { user, password, salt, short = false } = secrets;
    this.#secrets = secrets;
    this.#verifier = power(G, toNumber(hash(salt, hash(Buffer.from(`${user}:${password}`)))));
    const masked = (raised: bigint): Buffer => padded((MULTIPLIER * this.#verifier + raised) % N);
    let secret = toNumber(secrets.secret);
    let raised = power(G, secret);
    for (; (masked(raised)[0] === 0) !== short; secret++) raised = (raised * G) % N;
    this.#secret = secret;
    this.publicKey = masked(raised);
  }

  /** The session key, the proof that a host with the right password sends, and the server's answer to it. */
  agree(hostKey: Buffer): { key: Buffer; hostProof: Buffer; proof: Buffer } {
    const [a, b] = [toNumber(hostKey), toNumber(this.publicKey)];
    if (hostKey.length > WIDTH || a % N === 0n) throw new Breach("the host's SRP key is out of range");
    const scrambler = toNumber(hash(padded(a), padded(b)));
    const key = hash(bare(power(a * power(this.#verifier, scrambler), this.#secret)));
    const group = padded(toNumber(hash(bare(N))) ^ toNumber(hash(bare(G))), 64);
    const { user, salt } = this.#secrets;
    const hostProof = hash(group, hash(Buffer.from(user)), salt, bare(a), bare(b), key);
    return { key, hostProof, proof: hash(padded(a), hostProof, key) };
  }
}

function power(base: bigint, exponent: bigint): bigint {
  let result = 1n;
  for (const bit of exponent.toString(2)) result = (result * result * (bit === "1" ? base : 1n)) % N;
  return result;
}

function hash(...parts: Buffer[]): Buffer {
  return createHash("sha512").update(Buffer.concat(parts)).digest();
}

function toNumber(bytes: Buffer): bigint {
  return BigInt(`0x0${bytes.toString("hex")}`);
}

function padded(value: bigint, width = WIDTH): Buffer {
  return Buffer.from(value.toString(16).padStart(width * 2, "0"), "hex");
}

/** Without leading zeros. */
function bare(value: bigint): Buffer {
  return padded(value, Math.ceil(value.toString(16).length / 2));
}
