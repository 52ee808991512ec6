import { examineFile, type FileFacts } from "../backup-tree.js";
import { ChecksumWriter } from "../checksum-file.js";
import type { Staging } from "../staging/staging.js";
import { Folder, UNCHANGED } from "../staging/view.js";

export interface Tally extends ReturnType<ChecksumWriter["summary"]> {
  addedBytes: number;
  /** Received by an interrupted run, and not sent again. */
  reusedFiles: number;
  reusedBytes: number;
  /** Carried over from the backup before. */
  unchangedFiles: number;
}

/** Writes the checksums of the staged backup to `file`, and counts where its files came from. */
export function writeChecksums(staging: Staging, top: Folder, file: string): Tally {
  const tally = { addedBytes: 0, reusedFiles: 0, reusedBytes: 0, unchangedFiles: 0 };
  const checksums = new ChecksumWriter(file);
  try {
    for (const { path, folder, children } of staging.view.walk(top)) {
      const recorded = staging.baseFacts(folder);
      const files: [string, FileFacts][] = [];
      for (const [name, node] of children) {
        if (node instanceof Folder) continue;
        const facts =
          node === UNCHANGED
            ? (recorded.get(name) ?? {
                ...examineFile(staging.view.publishedPath(folder, name)),
                inherited: true,
              })
            : staging.slots.facts(node);
        files.push([name, facts]);
        if (node === UNCHANGED ? path === "" : !staging.duplicates.has(node)) tally.addedBytes += facts.size;
        if (node === UNCHANGED) tally.unchangedFiles++;
        else if (node < staging.firstNewSlot) {
          tally.reusedFiles++;
          tally.reusedBytes += facts.size;
        }
      }
      checksums.addFolder(path, files);
    }
  } finally {
    checksums.close();
  }
  return { ...tally, ...checksums.summary() };
}
