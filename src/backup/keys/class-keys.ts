import { createDecipheriv, pbkdf2 } from "node:crypto";
import { promisify } from "node:util";
import { IbackupError } from "../../core/errors.js";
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

/** The keys of the protection classes, which unwrap the key of each file. */
export class ClassKeys {
  /** Classes whose key did not unwrap although the password is right. */
  readonly #damagedClasses: number[];
  readonly #keys: Map<number, Buffer>;
  readonly #password: string;

  private constructor(keys: Map<number, Buffer>, keybag: Keybag, password: string) {
    this.#password = password;
    this.#keys = keys;
    this.#damagedClasses = [...keybag.wrappedClassKeys.keys()].filter((number) => !keys.has(number));
  }

  /** Takes seconds, off the main thread. Throws WRONG_PASSWORD. */
  static async unlock(keybag: Keybag, password: string): Promise<ClassKeys> {
    // Keyboards differ in how they encode accents, and the phone took whatever it was given.
    for (const spelling of new Set([password, password.normalize("NFC"), password.normalize("NFD")])) {
      let secret: Buffer = Buffer.from(spelling);
      if (keybag.passwordDerivation) secret = await derive(secret, keybag.passwordDerivation, "sha256");
      const wrappingKey = await derive(secret, keybag.keyDerivation, "sha1");
      const keys = new Map<number, Buffer>();
      for (const [number, wrapped] of keybag.wrappedClassKeys) {
        const key = unwrap(wrappingKey, wrapped);
        if (key) keys.set(number, key);
      }
      if (keys.size > 0) return new ClassKeys(keys, keybag, spelling);
    }
    throw new IbackupError("WRONG_PASSWORD", "The backup password is wrong.", {
      hint: "It is the password chosen when backup encryption was turned on, not the phone's passcode or the Apple Account password.",
    });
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
