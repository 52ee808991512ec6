import { readFileSync } from "node:fs";
import { basename, dirname } from "node:path";
import { hasCode } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import { asBuffer, type PlistDict } from "../../plist/values.js";
import { select } from "../file-filter.js";
import { BLOCK_BYTES, decryptManifest, paddedLength } from "../keys/cipher.js";
import { Unlocker } from "../keys/unlocker.js";
import { layersOf } from "../layers.js";
import { Payloads } from "../payloads.js";
import { manifestDamage } from "../problems.js";
import { isSqliteFile, openSqliteCopy, openSqliteFile } from "../sqlite-file.js";
import { fileSize, readChunks, readPart } from "../stored-file.js";
import { type BackupTop, readBackupPlist, topFile } from "../summary.js";
import type { Manifest } from "./manifest.js";
import { isMbdb, MbdbManifest } from "./mbdb.js";
import { refuseOldLayout, sealedRecords } from "./old-formats.js";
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

export interface ManifestOptions {
  /** Leaves out a pending `-wal` or `-journal`, as a phone does. */
  alone?: boolean | undefined;
  /** Takes a `sealed` manifest instead of throwing UNSUPPORTED. */
  namesSuffice?: boolean | undefined;
}

/** Goes by what is on disk, since neither the iOS version nor `IsEncrypted` can be trusted to tell. */
export async function openManifest(
  top: BackupTop,
  payloads: Payloads,
  plist: PlistDict | undefined,
  unlocker: Unlocker,
  options?: ManifestOptions,
): Promise<OpenedManifest> {
  const { manifest, manifestKey } = await openManifestFile(top, plist, unlocker, options);
  if (manifestKey || manifest.sealed) return { manifest, protection: "encrypted", manifestKey };
  try {
    return { manifest, protection: protectionOfPayloads(manifest, payloads, plist) };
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
  { alone, namesSuffice }: ManifestOptions = {},
): Promise<Omit<OpenedManifest, "protection">> {
  const file = manifestFileOf(top);
  if (!file) {
    refuseOldLayout(dirname(topFile(top, "Manifest.plist")));
    throw manifestDamage("Manifest.db is missing or empty, so no file can be listed.");
  }
  const { path, size, format } = file;
  if (format === "mbdb") {
    if (size > MAX_MBDB_BYTES) throw manifestDamage("Manifest.mbdb is above 1 GiB, which no real one is.");
    return { manifest: new MbdbManifest(readFileSync(path)) };
  }
  if (format === "sqlite") {
    const manifest = new SqliteManifest(await openSqliteFile(path, { alone }));
    if (!manifest.sealed || namesSuffice) return { manifest };
    manifest.close();
    throw sealedRecords();
  }
  const manifestKey = await unwrapManifestKey(basename(path), plist, unlocker);
  const content = (): AsyncIterable<Buffer> => decryptManifest(readChunks(path), manifestKey, size);
  return { manifest: new SqliteManifest(await openSqliteCopy(new Map([["", content]]))), manifestKey };
}

export interface ManifestFile {
  path: string;
  size: number;
  /** `other` is encrypted or garbled. */
  format: "sqlite" | "mbdb" | "other";
}

/** The content tells the format: people rename one manifest to the other's name for a tool that insists. */
export function manifestFileOf(top: BackupTop): ManifestFile | undefined {
  const path = ["Manifest.db", "Manifest.mbdb"]
    .flatMap((name) => ifPresent(() => topFile(top, name)) ?? [])
    .find(fileSize);
  if (path === undefined) return undefined;
  const format = isSqliteFile(path) ? "sqlite" : isMbdb(readPart(path, 0, BLOCK_BYTES)) ? "mbdb" : "other";
  return { path, size: fileSize(path), format };
}

/** Whether a backup that calls itself encrypted has plain payloads. Needs no password. */
export async function isDecryptedCopy(folder: string): Promise<boolean> {
  const { top, roots } = layersOf(folder);
  try {
    const plist = readBackupPlist(top, "Manifest.plist");
    const { manifest, protection } = await openManifest(
      top,
      new Payloads(roots),
      plist,
      new Unlocker(undefined),
    );
    manifest.close();
    return protection === "decrypted";
  } catch (error) {
    if (hasCode(error, "PASSWORD_REQUIRED", "BACKUP_DAMAGED", "UNSUPPORTED")) return false;
    throw error;
  }
}

async function unwrapManifestKey(
  name: string,
  plist: PlistDict | undefined,
  unlocker: Unlocker,
): Promise<Buffer> {
  const wrapped = asBuffer(plist?.ManifestKey);
  if (!plist) {
    throw manifestDamage(
      `${name} is encrypted or garbled, and Manifest.plist, which would hold its key, is missing or garbled.`,
    );
  }
  if (!wrapped) throw manifestDamage(`${name} is garbled (it is not a database), so no file can be listed.`);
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
