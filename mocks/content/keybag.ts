import { createCipheriv, createDecipheriv, type Decipher, hash, pbkdf2Sync } from "node:crypto";
import { seededBytes } from "../seeded.js";

const CLASSES = [11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1];
const DEVICE_BOUND_CLASSES = [5, 9, 10, 11];
const WRAP_IV = Buffer.alloc(8, 0xa6);
const ZERO_IV = Buffer.alloc(16);

/** The class keys of a backup. Everything follows from the seed, so that equal phones encrypt alike. */
export class Keybag {
  readonly #classKeys: ReadonlyMap<number, Buffer>;
  readonly #secret: string;
  #locked: { password: string; rounds: number; bytes: Buffer } | undefined;

  private constructor(classKeys: ReadonlyMap<number, Buffer>) {
    this.#classKeys = classKeys;
    this.#secret = hash("sha1", Buffer.concat([...classKeys.values()]));
  }

  static fromSeed(seed: number): Keybag {
    return new Keybag(new Map(CLASSES.map((number) => [number, seededBytes(32, "class key", seed, number)])));
  }

  /** Nothing if the password is wrong. */
  static unlock(bytes: Buffer, password: string): Keybag | undefined {
    const records: [tag: string, value: Buffer][] = [];
    for (let at = 0; at < bytes.length; at += 8 + bytes.readUInt32BE(at + 4)) {
      records.push([
        bytes.toString("latin1", at, at + 4),
        bytes.subarray(at + 8, at + 8 + bytes.readUInt32BE(at + 4)),
      ]);
    }
    const key = passwordKey(password, Object.fromEntries(records));
    const classKeys = new Map<number, Buffer>();
    let number = 0;
    for (const [tag, value] of records) {
      if (tag === "CLAS") number = value.readUInt32BE();
      const classKey = tag === "WPKY" ? unwrap(key, value) : undefined;
      if (classKey) classKeys.set(number, classKey);
    }
    return classKeys.size > 0 ? new Keybag(classKeys) : undefined;
  }

  /** The value of BackupKeyBag. */
  lock(password: string, rounds: number): Buffer {
    if (this.#locked?.password === password && this.#locked.rounds === rounds) return this.#locked.bytes;
    const header = {
      VERS: uint32(5),
      TYPE: uint32(1),
      UUID: seededBytes(16, "keybag", this.#secret),
      HMCK: Buffer.alloc(40),
      WRAP: uint32(0),
      SALT: seededBytes(20, "salt", this.#secret, password),
      ITER: uint32(Math.min(rounds, 10_000)),
      DPWT: uint32(1),
      DPIC: uint32(rounds),
      DPSL: seededBytes(20, "second salt", this.#secret, password),
    };
    const key = passwordKey(password, header);
    const classes = [...this.#classKeys].map(([number, classKey]) => ({
      UUID: seededBytes(16, "class", this.#secret, number),
      CLAS: uint32(number),
      WRAP: uint32(DEVICE_BOUND_CLASSES.includes(number) ? 3 : 2),
      KTYP: uint32(0),
      WPKY: wrap(key, classKey),
    }));
    const records = [header, ...classes].flatMap((part) => Object.entries(part));
    const bytes = Buffer.concat(
      records.flatMap(([tag, value]) => [Buffer.from(tag), uint32(value.length), value]),
    );
    this.#locked = { password, rounds, bytes };
    return bytes;
  }

  /** The key named `label`, as a manifest holds it: its class, then the key wrapped by that class's. */
  wrappedKey(label: string, protectionClass: number): Buffer {
    const classKey = this.#classKeys.get(protectionClass) ?? Buffer.alloc(0);
    return Buffer.concat([uint32(protectionClass).reverse(), wrap(classKey, this.#key(label))]);
  }

  *encrypt(label: string, chunks: Iterable<Buffer>): Generator<Buffer> {
    const cipher = createCipheriv("aes-256-cbc", this.#key(label), ZERO_IV);
    for (const chunk of chunks) yield cipher.update(chunk);
    yield cipher.final();
  }

  /** Throws if the key does not unwrap. */
  decipher(wrappedKey: Buffer | undefined): Decipher {
    const classKey = wrappedKey && this.#classKeys.get(wrappedKey.readUInt32LE());
    const key = classKey && unwrap(classKey, wrappedKey.subarray(4));
    if (!key) throw new Error("its key does not unwrap");
    return createDecipheriv("aes-256-cbc", key, ZERO_IV);
  }

  #key(label: string): Buffer {
    return hash("sha256", this.#secret + label, "buffer");
  }
}

function passwordKey(password: string, { DPSL, DPIC, SALT, ITER }: Record<string, Buffer>): Buffer {
  if (!SALT || !ITER) throw new Error("the keybag has no salt");
  const stretched = DPSL && DPIC ? pbkdf2Sync(password, DPSL, DPIC.readUInt32BE(), 32, "sha256") : password;
  return pbkdf2Sync(stretched, SALT, ITER.readUInt32BE(), 32, "sha1");
}

function wrap(wrappingKey: Buffer, key: Buffer): Buffer {
  return createCipheriv("id-aes256-wrap", wrappingKey, WRAP_IV).update(key);
}

function unwrap(wrappingKey: Buffer, wrapped: Buffer): Buffer | undefined {
  try {
    return createDecipheriv("id-aes256-wrap", wrappingKey, WRAP_IV).update(wrapped);
  } catch {
    return undefined;
  }
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
