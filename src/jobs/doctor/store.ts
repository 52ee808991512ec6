import { existsSync, statfsSync } from "node:fs";
import { toIbackupError } from "../../core/system-errors.js";
import { formatBytes } from "../../core/units.js";
import { freeBytes, supportsHardLinks } from "../../store/disk/features.js";
import { checkDiskPresent, nearestExisting } from "../../store/disk/mounts.js";
import { checkFormat } from "../../store/format.js";
import { listSnapshots, phonesIn } from "../../store/snapshots.js";
import { type Finding, ok, problem } from "./finding.js";

const FAT_MAGIC = 0x4d44;
const LITTLE_SPACE_BYTES = 5 * 1024 ** 3;

/** Creates no store, and leaves nothing behind. */
export function examineStore(store: string): Finding[] {
  const findings: Finding[] = [];
  const warn = (message: string, hint: string): void => {
    findings.push({ check: "store", status: "warning", message, hint });
  };
  try {
    const exists = checkFormat(store);
    if (!exists) checkDiskPresent(store);
    const folder = nearestExisting(store);
    const hardLinks = supportsHardLinks(folder);
    const free = freeBytes(folder);
    findings.push(
      ok("store", `${store} ${exists ? "can be written" : "can be created"}; ${formatBytes(free)} is free.`),
    );
    if (free < LITTLE_SPACE_BYTES)
      warn("That is little for a phone's backup.", "Free some space, or use --dir.");
    if (!hardLinks)
      warn("Its disk has no hard links, so no history is kept.", "Use ext4, ZFS, btrfs, APFS or NTFS.");
    if (process.platform === "linux" && statfsSync(folder).type === FAT_MAGIC) {
      warn("Its disk is FAT, which takes no file above 4 GiB.", "Use another disk, or reformat this one.");
    }
    for (const layout of phonesIn(store)) {
      if (existsSync(layout.publishIntent)) {
        warn(
          `A pull of ${layout.udid} is publishing, or was interrupted while it did.`,
          "The next pull finishes that.",
        );
      } else if (listSnapshots(layout)[0]?.finished === false) {
        warn(
          `Another tool left ${layout.published} unfinished.`,
          "The next pull sets it aside and takes a full backup.",
        );
      }
    }
  } catch (error) {
    findings.push(problem("store", toIbackupError(error, store)));
  }
  return findings;
}
