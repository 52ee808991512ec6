import { closeSync, openSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hasCode } from "../../core/errors.js";
import { PRIVATE_FILE, writeFully } from "../../core/files.js";
import type { Pacer } from "../../core/pacer.js";
import { openDatabase } from "../../core/sqlite.js";
import type { Entry } from "../entry.js";
import { decryptManifest } from "../keys/cipher.js";
import { plainRecord } from "../manifest/file-record.js";
import { MbdbManifest } from "../manifest/mbdb.js";
import { manifestFileOf } from "../manifest/open-manifest.js";
import type { BackupReader } from "../reader.js";
import { isCorruption, pendingCompanions } from "../sqlite-file.js";
import { readChunks } from "../stored-file.js";

/**
 * The manifest of a decrypted copy. Readers that find a key in a file's record decrypt that file again,
 * and the phone's digests are those of the ciphertext, so both have to change.
 */
export interface PlainManifest {
  update(entry: Entry, digest: Buffer | undefined): void;
  finish(): void;
  close(): void;
}

export async function startPlainManifest(
  reader: BackupReader,
  out: string,
  pacer: Pacer,
): Promise<PlainManifest> {
  const { manifest, manifestKey } = reader;
  const target = join(out, manifest.name);
  if (manifest instanceof MbdbManifest) return plainMbdb(manifest, target);
  const source = manifestFileOf(reader.layers.top)?.path ?? reader.layers.top(manifest.name);
  // A plain manifest was read with its pending changes, and SQLite folds them into the copy.
  for (const suffix of manifestKey ? [""] : ["", ...pendingCompanions(source)]) {
    const stored = readChunks(source + suffix);
    const fd = openSync(target + suffix, "wx", PRIVATE_FILE);
    try {
      for await (const chunk of manifestKey
        ? decryptManifest(stored, manifestKey, statSync(source).size)
        : stored) {
        writeFully(fd, chunk);
        await pacer.breathe();
      }
    } finally {
      closeSync(fd);
    }
  }
  return plainDatabase(target);
}

function plainMbdb(manifest: MbdbManifest, target: string): PlainManifest {
  const digests = new Map<string, Buffer>();
  return {
    update: ({ id }, digest) => void (digest && digests.set(id, digest)),
    finish: () => writeFileSync(target, manifest.withoutKeys(digests), { mode: PRIVATE_FILE, flag: "wx" }),
    close: () => digests.clear(),
  };
}

function plainDatabase(path: string): PlainManifest {
  const database = openDatabase(path);
  let digestOfRow: Buffer | undefined;
  database.function("plain_record", (blob: unknown) =>
    Buffer.isBuffer(blob) ? plainRecord(blob, digestOfRow) : blob,
  );
  const update = despiteDamage(() => {
    // No journal: a copy that fails is thrown away whole.
    database.unsafeMode().exec("PRAGMA journal_mode = OFF; BEGIN");
    return database.prepare("UPDATE Files SET file = plain_record(file) WHERE fileID = ?");
  });
  return {
    update({ id }, digest) {
      digestOfRow = digest;
      despiteDamage(() => update?.run(id));
    },
    finish: () => void despiteDamage(() => database.inTransaction && database.exec("COMMIT")),
    close: () => void database.close(),
  };
}

/** What is garbled in the original stays as it is in the copy. The listing has reported it. */
function despiteDamage<T>(write: () => T): T | undefined {
  try {
    return write();
  } catch (error) {
    if (isCorruption(error) || hasCode(error, "MALFORMED_DATA")) return undefined;
    throw error;
  }
}
