// The checks of the manifest as a file, and of the keys that lie beside it.

import { basename } from "node:path";
import { asBuffer, type PlistDict } from "../../plist/values.js";
import { BLOCK_BYTES, endsInPadding, hasBarePages, hasPaddedPages } from "../keys/cipher.js";
import { CLASS_PREFIX_BYTES, keybagDamage, parseKeybag, WRAPPED_KEY_BYTES } from "../keys/keybag.js";
import type { Layers } from "../layers.js";
import { type ManifestFile, manifestFileOf } from "../manifest/open-manifest.js";
import {
  type BackupProblem,
  backupProblem,
  problemOf,
  type ReadReport,
  storedFileProblem,
} from "../problems.js";
import type { BackupReader } from "../reader.js";
import { pendingCompanions } from "../sqlite-file.js";
import { readPart } from "../stored-file.js";
import type { Access } from "./access.js";
import { doubtsOfManifest, doubtsOfPhone } from "./check-for-phone.js";
import type { Plists } from "./check-plists.js";

/** What can be told of an encrypted backup's keys without the password. */
function keybagFault(plist: PlistDict): BackupProblem | undefined {
  try {
    const keys = parseKeybag(asBuffer(plist.BackupKeyBag) ?? Buffer.alloc(0)).wrappedClassKeys;
    for (const [number, key] of keys)
      if (key.length !== WRAPPED_KEY_BYTES)
        throw keybagDamage(`the key of class ${number} has the wrong length`);
    const wrapped = asBuffer(plist.ManifestKey);
    if (
      wrapped &&
      (wrapped.length !== CLASS_PREFIX_BYTES + WRAPPED_KEY_BYTES || !keys.has(wrapped.readUInt32LE()))
    )
      throw keybagDamage("none of its keys fits the key of Manifest.db");
    return undefined;
  } catch (error) {
    return problemOf(error);
  }
}

/** An encrypted manifest is whole pages and one block of padding. Without `key`, only the length tells. */
function paddingFault({ path, size }: ManifestFile, key: Buffer | undefined): BackupProblem | undefined {
  const tail = 2 * BLOCK_BYTES;
  if (hasPaddedPages(size) && (!key || endsInPadding(readPart(path, Math.max(0, size - tail), tail), key)))
    return undefined;
  if (!hasBarePages(size)) return storedFileProblem(basename(path), "truncated");
  return backupProblem(
    "unpadded-manifest",
    "Manifest.db lacks the padding that ends every encrypted file, so Finder rejects the backup: a tool has rewritten it, or it is cut short.",
  );
}

/** What this reader gets past and a phone does not, since it goes by the names and by Manifest.plist. */
function misdescription(
  { manifest, protection }: BackupReader,
  { path, format }: ManifestFile,
  plist: PlistDict,
): BackupProblem | undefined {
  const found = (what: string): BackupProblem =>
    backupProblem("bad-manifest", `${what}, so a phone cannot restore the backup.`);
  if (basename(path) !== manifest.name)
    return found(`${basename(path)} has the format of a ${manifest.name}`);
  if (plist.IsEncrypted !== true) return undefined;
  if (protection === "decrypted") return found("This is a decrypted copy that still calls itself encrypted");
  if (format === "sqlite" && plist.ManifestKey !== undefined)
    return found("Manifest.db has been decrypted, though Manifest.plist has a key for it");
  return undefined;
}

function pendingChanges({ path, format }: ManifestFile): BackupProblem[] {
  return (format === "sqlite" ? pendingCompanions(path) : []).map((suffix) =>
    backupProblem(
      "bad-manifest",
      `${basename(path)}${suffix} holds changes to the manifest, which a phone does not get.`,
    ),
  );
}

/** Whether the manifest, its plist and the keybag fit each other. */
export function checkTopLevel(
  { reader, obstacle }: Access,
  layers: Layers,
  plists: Plists,
  { problems, warnings }: ReadReport,
  forPhone: boolean,
): void {
  if (forPhone) warnings.push(...doubtsOfPhone(plists), ...(reader ? doubtsOfManifest(reader) : []));
  const file = obstacle === "damaged" ? undefined : manifestFileOf(layers.top);
  const plist = plists.manifest;
  if (!file || !plist) return;
  const note = (list: BackupProblem[], found: BackupProblem | undefined): unknown =>
    found && list.push(found);
  if (obstacle === "needs-password") note(problems, keybagFault(plist));
  if (file.format === "other") note(problems, paddingFault(file, reader?.manifestKey));
  if ((file.format === "other" || reader?.protection === "encrypted") && plist.IsEncrypted !== true)
    problems.push(
      backupProblem("bad-plist", "Manifest.plist does not say that the backup is encrypted, though it is."),
    );
  if (reader) note(forPhone ? problems : warnings, misdescription(reader, file, plist));
  warnings.push(...pendingChanges(file));
}
