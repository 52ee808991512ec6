import { hasCode } from "../../core/errors.js";
import { errnoOf } from "../../core/system-errors.js";
import type { Checksums } from "../checksums.js";
import type { ClassKeys } from "../keys/class-keys.js";
import type { Unlocker } from "../keys/unlocker.js";
import type { Layers } from "../layers.js";
import { type BackupProblem, problemOf, storedFileProblem } from "../problems.js";
import { BackupReader, type ReaderOptions } from "../reader.js";
import { fileSize, readChunks, sha256Of } from "../stored-file.js";

export interface Access {
  reader?: BackupReader;
  keys?: ClassKeys | undefined;
  obstacle?: "needs-password" | "damaged";
}

export interface AccessOptions extends ReaderOptions {
  unlocker: Unlocker;
  layers: Layers;
  checksums: Checksums;
}

/** Reports the damage that stops it. A wrong password throws. */
export async function openAsFarAsPossible(
  folder: string,
  options: AccessOptions,
  problems: BackupProblem[],
): Promise<Access> {
  const access: Access = {};
  try {
    access.reader = await BackupReader.open(folder, options.unlocker, options);
    access.keys = await access.reader.unlock();
    const damage = access.keys?.damage();
    if (damage) problems.push(damage);
  } catch (error) {
    access.obstacle = hasCode(error, "PASSWORD_REQUIRED") ? "needs-password" : "damaged";
    try {
      if (access.obstacle === "damaged") problems.push(await damageBehind(error, options));
    } catch (other) {
      access.reader?.close();
      throw other;
    }
  }
  return access;
}

/**
 * The damage to the manifest or its plist that an error stems from. Any other error is thrown on:
 * a failing temporary folder looks the same as a failing backup, and a flipped bit in a salt as a wrong password.
 */
export async function damageBehind(
  error: unknown,
  { layers, checksums }: Pick<AccessOptions, "layers" | "checksums">,
): Promise<BackupProblem> {
  const recorded = checksums.get("Manifest.plist")?.sha256;
  if (hasCode(error, "WRONG_PASSWORD") && recorded) {
    if ((await sha256Of(readChunks(layers.top("Manifest.plist")))) !== recorded)
      return storedFileProblem("Manifest.plist", "checksum-mismatch");
  } else if (errnoOf(error) !== undefined) {
    for (const name of ["Manifest.plist", "Manifest.db", "Manifest.mbdb"]) {
      try {
        if (fileSize(layers.top(name)) > 0) await sha256Of(readChunks(layers.top(name)));
      } catch (failure) {
        return storedFileProblem(name, "unreadable", errnoOf(failure));
      }
    }
  }
  return problemOf(error);
}
