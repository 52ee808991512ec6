import { renameSync } from "node:fs";
import { join } from "node:path";
import { isPresent, makePrivateFolder } from "../core/files.js";
import { childPath, examineFile, type FileFacts, fingerprintOf, walkFolders } from "./backup-tree.js";
import { ChecksumLookup, ChecksumWriter } from "./checksum-file.js";
import { checksumJudge } from "./checksums.js";
import { flushFile } from "./disk/flush.js";
import { sweepRecords } from "./housekeeping.js";
import type { PhoneLayout } from "./layout.js";
import {
  checksumFileIn,
  newRecord,
  readRecords,
  recordFolder,
  type SnapshotRecord,
  writeRecord,
} from "./records.js";

/** The record of `DIR/<udid>`, if it has one that no other tool has outdated. */
export function currentRecord(layout: PhoneLayout): SnapshotRecord | undefined {
  const { published } = readRecords(layout);
  const matches = published?.fingerprint.plists === fingerprintOf(layout.published).plists;
  return matches && isPresent(checksumFileIn(recordFolder(layout, published.id))) ? published : undefined;
}

/**
 * Makes the record for a finished backup that another tool wrote or changed in `DIR/<udid>`.
 * Files that it left alone keep their checksums, so that earlier decay is not made official.
 */
export function adopt(layout: PhoneLayout): SnapshotRecord {
  const root = layout.published;
  const records = readRecords(layout);
  const earlier = records.published;
  const found = newRecord(root, "other-tool", records);
  const sameBackup = earlier?.fingerprint.status === found.fingerprint.status;
  const record = sameBackup ? { ...earlier, fingerprint: found.fingerprint } : found;
  const recorded = earlier && new ChecksumLookup(checksumFileIn(recordFolder(layout, earlier.id)));
  const stillHolds = earlier && checksumJudge(root, earlier);

  const target = recordFolder(layout, record.id);
  const draft = `${checksumFileIn(target)}.tmp`;
  makePrivateFolder(target);
  const checksums = new ChecksumWriter(draft);
  let addedBytes = 0;
  try {
    for (const { folder, files } of walkFolders(root)) {
      const known = recorded?.folder(folder);
      const factsOf = (name: string): FileFacts => {
        const facts = known?.get(name);
        if (facts && stillHolds?.(childPath(folder, name), facts)) return facts;
        const examined = examineFile(join(root, folder, name));
        addedBytes += examined.size;
        return examined;
      };
      checksums.addFolder(
        folder,
        files.map((name) => [name, factsOf(name)]),
      );
    }
  } finally {
    checksums.close();
  }
  flushFile(draft);
  renameSync(draft, checksumFileIn(target));
  const adopted = {
    ...record,
    files: checksums.files,
    size: checksums.size,
    ...(sameBackup ? {} : { addedBytes }),
  };
  writeRecord(target, adopted);
  sweepRecords(layout);
  return adopted;
}
