// A sealed index is a line that names the format, a line of JSON, and the database under AES-256-GCM.
// The tag ends the file, and covers the two lines as well. Every write has a new key.
import { createCipheriv, createDecipheriv, randomBytes } from "node:crypto";
import { closeSync, fstatSync, fsyncSync, openSync, renameSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import { type ClassKeys, type WrappingKey, wrap } from "../../backup/keys/class-keys.js";
import { buildKeybag, parseKeybag } from "../../backup/keys/keybag.js";
import type { Unlocker } from "../../backup/keys/unlocker.js";
import { readPart } from "../../backup/stored-file.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { flushFolder, ifPresent, keepOwner, PRIVATE_FILE, readAt, writeFully } from "../../core/files.js";
import { PrivateDatabase } from "../../core/private-database.js";
import { CORRUPT, damageError, draftPath } from "./checksum.js";
import { tooNew } from "./tables.js";

const MAGIC = "ibackup sealed index ";
const FIRST_LINE = `${MAGIC}1\n`;
const CIPHER = "aes-256-gcm";
const TAG_BYTES = 16;
const CHUNK_BYTES = 256 * 1024;
/** Room for the names of three million attachments. */
const MAX_HEADER_BYTES = 256 * 1024 ** 2;
/** The index's key is the one class of a keybag like the phone's. */
const KEY_CLASS = 1;

/** What a pull, a prune and a check must know without the password. It says nothing of any message. */
export interface Notes {
  /** The fingerprint of the backup that the index is of, and the release that read it. */
  fingerprint: string | undefined;
  version: string | undefined;
  /** By fingerprint, how much of each backup it has taken in: "part" if some of it was unreadable. */
  took: Record<string, string>;
  /** The SHA-256 of each kept attachment as it is stored. */
  files: string[];
}

interface Header extends Notes {
  keybag: string;
  nonce: string;
}

export const isSealed = (path: string): boolean =>
  ifPresent(() => readPart(path, 0, MAGIC.length).toString("latin1")) === MAGIC;

export function readNotes(path: string): Notes {
  const fd = openSync(path, "r");
  try {
    return readHeader(fd, path).header;
  } finally {
    closeSync(fd);
  }
}

/** Throws unless the unlocker opens the index, or that needs no password. Nothing is decrypted. */
export async function keysOfSealed(path: string, unlocker: Unlocker): Promise<ClassKeys | undefined> {
  if (!isSealed(path)) return undefined;
  const { keybag } = readNotes(path) as Header;
  return unlocker.open(parseKeybag(Buffer.from(keybag, "base64"))).catch(explainRefusal);
}

/** Decrypts the index into a copy that no other process can open, and that ends with this one. */
export async function unseal(
  path: string,
  unlocker: Unlocker,
): Promise<{ copy: PrivateDatabase; keys: ClassKeys }> {
  const fd = openSync(path, "r");
  try {
    const { header, bytes } = readHeader(fd, path);
    const keys = await unlocker.open(parseKeybag(Buffer.from(header.keybag, "base64"))).catch(explainRefusal);
    const end = fstatSync(fd).size - TAG_BYTES;
    const key = keys.ofClass(KEY_CLASS);
    if (!key || end < bytes.length) throw damageError(path, CORRUPT);
    const decipher = createDecipheriv(CIPHER, key, Buffer.from(header.nonce, "base64"), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(bytes).setAuthTag(readAt(fd, end, TAG_BYTES));
    const plain = function* (): Generator<Buffer> {
      for (let at = bytes.length; at < end; at += CHUNK_BYTES)
        yield decipher.update(readAt(fd, at, Math.min(CHUNK_BYTES, end - at)));
      try {
        decipher.final();
      } catch (cause) {
        throw damageError(path, { kind: "content", what: "has been altered since it was sealed" }, cause);
      }
    };
    return { copy: await PrivateDatabase.of(plain()), keys };
  } catch (error) {
    throw hasCode(error, "BACKUP_DAMAGED") ? damageError(path, CORRUPT, error) : error;
  } finally {
    closeSync(fd);
  }
}

/** Replaces the index in one step. */
export function seal(path: string, copy: PrivateDatabase, lock: WrappingKey, notes: Notes): void {
  const [key, nonce] = [randomBytes(32), randomBytes(12)];
  const keybag = buildKeybag({
    ...lock.derivations,
    wrappedClassKeys: new Map([[KEY_CLASS, wrap(lock, key)]]),
  });
  const header: Header = { keybag: keybag.toString("base64"), nonce: nonce.toString("base64"), ...notes };
  const bytes = Buffer.from(`${FIRST_LINE}${JSON.stringify(header)}\n`);
  const cipher = createCipheriv(CIPHER, key, nonce).setAAD(bytes);
  const draft = draftPath(path);
  const fd = openSync(draft, "w", PRIVATE_FILE);
  try {
    try {
      keepOwner(fd, path);
      writeFully(fd, bytes);
      for (const chunk of copy.bytes()) writeFully(fd, cipher.update(chunk));
      writeFully(fd, Buffer.concat([cipher.final(), cipher.getAuthTag()]));
      fsyncSync(fd);
    } finally {
      closeSync(fd);
    }
    renameSync(draft, path);
  } finally {
    rmSync(draft, { force: true });
  }
  flushFolder(dirname(path));
}

function readHeader(fd: number, path: string): { header: Header; bytes: Buffer } {
  for (let length = CHUNK_BYTES; ; length *= 4) {
    const head = readAt(fd, 0, length);
    if (/^\D+[2-9]\n/.test(head.toString("latin1", 0, FIRST_LINE.length))) throw tooNew(path);
    const end = head.indexOf("\n", FIRST_LINE.length) + 1;
    if (end === 0 && head.length === length && length < MAX_HEADER_BYTES) continue;
    const header: Partial<Header> | null = JSON.parse(head.toString("utf8", FIRST_LINE.length, end));
    if (!header?.keybag || !header.nonce || !header.took || !Array.isArray(header.files))
      throw damageError(path, CORRUPT);
    return { header: header as Header, bytes: head.subarray(0, end) };
  }
}

function explainRefusal(error: unknown): never {
  if (!hasCode(error, "WRONG_PASSWORD")) throw error;
  throw new IbackupError(
    error.code,
    "The message index is sealed under another password, perhaps an earlier one.",
    {
      hint: "Nothing is lost. Run `ibackup messages index`, which asks for that password once, or takes it from --other-password-file.",
    },
  );
}
