import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { ifPresent } from "../../core/files.js";
import { asBuffer, type PlistDict } from "../../plist/values.js";
import { select } from "../file-filter.js";
import { BLOCK_BYTES, decryptManifest, paddedLength } from "../keys/cipher.js";
import type { Unlocker } from "../keys/unlocker.js";
import { Payloads } from "../payloads.js";
import { manifestDamage } from "../problems.js";
import { isSqliteFile, openSqliteCopy, openSqliteFile } from "../sqlite-file.js";
import { readChunks } from "../stored-file.js";
import { type BackupTop, readBackupPlist, topFile } from "../summary.js";
import type { Manifest } from "./manifest.js";
import { MbdbManifest } from "./mbdb.js";
import { SqliteManifest } from "./sqlite-manifest.js";

/** An mbdb is read whole. The largest real ones have about 100 MB. */
const MAX_MBDB_BYTES = 1024 ** 3;
const FILES_TO_SAMPLE = 200;

/** "decrypted" is a copy that a tool made plain, leaving keys and digests that no longer apply. */
export type Protection = "none" | "encrypted" | "decrypted";

export interface OpenedManifest {
  manifest: Manifest;
  protection: Protection;
  /** The key of Manifest.db, if that file is encrypted. */
  manifestKey?: Buffer;
}

/** Goes by what is on disk, since neither the iOS version nor `IsEncrypted` can be trusted to tell. */
export async function openManifest(
  folder: string,
  plist: PlistDict | undefined,
  unlocker: Unlocker,
): Promise<OpenedManifest> {
  const { manifest, manifestKey } = await openManifestFile(folder, plist, unlocker);
  if (manifestKey) return { manifest, protection: "encrypted", manifestKey };
  try {
    return { manifest, protection: protectionOfPayloads(manifest, new Payloads(folder), plist) };
  } catch (error) {
    manifest.close();
    throw error;
  }
}

/** The list of files alone, for which the payloads need not be in place. */
export async function openManifestFile(
  top: BackupTop,
  plist: PlistDict | undefined,
  unlocker: Unlocker,
): Promise<Omit<OpenedManifest, "protection">> {
  const path = topFile(top, "Manifest.db");
  const size = sizeOf(path);
  if (size === 0) return { manifest: openMbdb(topFile(top, "Manifest.mbdb")) };
  if (isSqliteFile(path)) return { manifest: new SqliteManifest(await openSqliteFile(path)) };
  const manifestKey = await unwrapManifestKey(plist, unlocker);
  const content = (): AsyncIterable<Buffer> => decryptManifest(readChunks(path), manifestKey, size);
  return { manifest: new SqliteManifest(await openSqliteCopy(new Map([["", content]]))), manifestKey };
}

/** Whether a backup that calls itself encrypted is plainly a decrypted copy, judged without opening its manifest. */
export function hasDecryptedManifest(folder: string): boolean {
  const path = join(folder, "Manifest.db");
  return (
    sizeOf(path) > 0 &&
    isSqliteFile(path) &&
    readBackupPlist(folder, "Manifest.plist")?.ManifestKey !== undefined
  );
}

function sizeOf(path: string): number {
  const stats = ifPresent(() => statSync(path));
  return stats?.isFile() ? stats.size : 0;
}

function openMbdb(path: string): Manifest {
  const size = sizeOf(path);
  if (size === 0) throw manifestDamage("Manifest.db is missing or empty, so no file can be listed.");
  if (size > MAX_MBDB_BYTES) throw manifestDamage("Manifest.mbdb is above 1 GiB, which no real one is.");
  return new MbdbManifest(readFileSync(path));
}

async function unwrapManifestKey(plist: PlistDict | undefined, unlocker: Unlocker): Promise<Buffer> {
  const wrapped = asBuffer(plist?.ManifestKey);
  if (!plist) {
    throw manifestDamage(
      "Manifest.db is encrypted or garbled, and Manifest.plist, which would hold its key, is missing or garbled.",
    );
  }
  if (!wrapped)
    throw manifestDamage("Manifest.db is garbled (it is not a database), so no file can be listed.");
  const key = (await unlocker.keysFor(plist)).unwrap(wrapped);
  if (!key)
    throw manifestDamage("The password is right, but the key of Manifest.db in Manifest.plist is damaged.");
  return key;
}

/** Under a plain manifest, payloads are encrypted before iOS 10.2 and plain in a decrypted copy. Their lengths tell. */
function protectionOfPayloads(
  manifest: Manifest,
  payloads: Payloads,
  plist: PlistDict | undefined,
): Protection {
  const declared = plist?.IsEncrypted === true;
  let sampled = 0;
  let leadOfEncrypted = 0;
  for (const entry of manifest.entries(select(), () => {})) {
    if (entry.type !== "file" || entry.garbled) continue;
    if (!entry.wrappedKey && !declared && sampled === 0) return "none";
    const length = payloads.find(entry)?.stats.size;
    if (length === paddedLength(entry.size)) leadOfEncrypted++;
    else if (length === entry.size && length % BLOCK_BYTES !== 0) leadOfEncrypted--;
    if (++sampled === FILES_TO_SAMPLE) break;
  }
  if (sampled === 0 && !declared) return "none";
  if (leadOfEncrypted !== 0) return leadOfEncrypted > 0 ? "encrypted" : "decrypted";
  return declared && !plist.ManifestKey ? "encrypted" : "decrypted";
}
