import { createCipheriv, createDecipheriv, pbkdf2, randomBytes } from "node:crypto";
import { promisify } from "node:util";
import type { BackupProblem } from "../problems.js";
import {
  CLASS_PREFIX_BYTES,
  type Derivation,
  type Keybag,
  keybagDamage,
  WRAPPED_KEY_BYTES,
} from "./keybag.js";

const KEY_BYTES = 32;
/** RFC 3394's check value, which is also what tells a right password from a wrong one. */
const KEY_WRAP_IV = Buffer.alloc(8, 0xa6);

export type Derivations = Pick<Keybag, "passwordDerivation" | "keyDerivation">;

/** What a password becomes under a keybag's salts. */
export interface WrappingKey {
  derivations: Derivations;
  key: Buffer;
}

/** Takes seconds, off the main thread. */
export async function deriveWrappingKey(
  { passwordDerivation, keyDerivation }: Derivations,
  password: string,
): Promise<WrappingKey> {
  let secret: Buffer = Buffer.from(password);
  if (passwordDerivation) secret = await derive(secret, passwordDerivation, "sha256");
  return {
    derivations: { passwordDerivation, keyDerivation },
    key: await derive(secret, keyDerivation, "sha1"),
  };
}

/** With new salts, and the rounds of a phone since iOS 10.2. */
export function newWrappingKey(password: string): Promise<WrappingKey> {
  const salted = (rounds: number): Derivation => ({ salt: randomBytes(20), rounds });
  return deriveWrappingKey(
    { passwordDerivation: salted(10_000_000), keyDerivation: salted(10_000) },
    password,
  );
}

export function wrap({ key }: WrappingKey, secret: Buffer): Buffer {
  return createCipheriv("id-aes256-wrap", key, KEY_WRAP_IV).update(secret);
}

/** The keys of the protection classes, which unwrap the key of each file. */
export class ClassKeys {
  /** Classes whose key did not unwrap although the password is right. */
  readonly #damagedClasses: number[];
  readonly #keys: Map<number, Buffer>;
  readonly #password: string;
  readonly #wrapping: WrappingKey;

  private constructor(keys: Map<number, Buffer>, keybag: Keybag, wrapping: WrappingKey, password: string) {
    this.#password = password;
    this.#wrapping = wrapping;
    this.#keys = keys;
    this.#damagedClasses = [...keybag.wrappedClassKeys.keys()].filter((number) => !keys.has(number));
  }

  /** Nothing if `wrapping` was derived from a wrong password. */
  static unlock(keybag: Keybag, wrapping: WrappingKey, password: string): ClassKeys | undefined {
    const keys = new Map<number, Buffer>();
    for (const [number, wrapped] of keybag.wrappedClassKeys) {
      const key = unwrap(wrapping.key, wrapped);
      if (key) keys.set(number, key);
    }
    return keys.size > 0 ? new ClassKeys(keys, keybag, wrapping, password) : undefined;
  }

  wrapping(): WrappingKey {
    return this.#wrapping;
  }

  ofClass(number: number): Buffer | undefined {
    return this.#keys.get(number);
  }

  damage(): BackupProblem | undefined {
    if (this.#damagedClasses.length === 0) return undefined;
    return keybagDamage(`the key of class ${this.#damagedClasses.join(", ")} does not unwrap`).problem;
  }

  /** The password in the spelling that opened the keybag, which is the only one that a phone takes. */
  password(): string {
    return this.#password;
  }

  /** Unwraps an `EncryptionKey` or the `ManifestKey`; gives nothing if it is absent or damaged. */
  unwrap(wrappedKey: Buffer | undefined): Buffer | undefined {
    if (!wrappedKey || wrappedKey.length < CLASS_PREFIX_BYTES) return undefined;
    const classKey = this.#keys.get(wrappedKey.readUInt32LE());
    return classKey && unwrap(classKey, wrappedKey.subarray(CLASS_PREFIX_BYTES));
  }
}

function derive(secret: Buffer, { salt, rounds }: Derivation, digest: string): Promise<Buffer> {
  return promisify(pbkdf2)(secret, salt, rounds, KEY_BYTES, digest);
}

function unwrap(key: Buffer, wrapped: Buffer): Buffer | undefined {
  if (wrapped.length !== WRAPPED_KEY_BYTES) return undefined;
  try {
    return createDecipheriv("id-aes256-wrap", key, KEY_WRAP_IV).update(wrapped);
  } catch {
    return undefined;
  }
}
