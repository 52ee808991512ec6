import { spawnSync } from "node:child_process";
import { linkSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PRIVATE_FILE } from "../../core/files.js";
import { errnoOf } from "../../core/system-errors.js";

const NO_LINKS = [
  "EPERM",
  "EACCES",
  "ENOTSUP",
  "EOPNOTSUPP",
  "ENOSYS",
  "EINVAL",
  "EISDIR",
  "EXDEV",
  "EMLINK",
  // Probably what NTFS's limit of 1,023 links comes as.
  "UNKNOWN",
];

/** Whether a failed `link` means that it cannot be done here, as opposed to the disk being full or broken. */
export const isLinkRefusal = (error: unknown): boolean => NO_LINKS.includes(errnoOf(error) ?? "");

/** Tries it in `folder`, which must be writable. */
export function supportsHardLinks(folder: string): boolean {
  const original = join(folder, `link-probe-${process.pid}`);
  const link = `${original}.link`;
  try {
    writeFileSync(original, "", { mode: PRIVATE_FILE });
    try {
      linkSync(original, link);
      return true;
    } catch (error) {
      if (isLinkRefusal(error)) return false;
      throw error;
    }
  } finally {
    for (const path of [original, link]) rmSync(path, { force: true });
  }
}

/** What this user may still write, without the blocks that are reserved for root. */
export function freeBytes(folder: string): number {
  const { bavail, bsize } = statfsSync(folder);
  if (bsize <= 4096 || process.platform === "win32") return bavail * bsize;
  // Blocks are counted in fragments, whose size Node.js does not give. A large `bsize` is often not it.
  const { stdout } = spawnSync("df", ["-Pk", folder], { encoding: "utf8" });
  const kibibytes = /\s(\d+)\s+\d+%\s/.exec(stdout ?? "")?.[1];
  return kibibytes === undefined ? bavail * bsize : Number(kibibytes) * 1024;
}
