import { join } from "node:path";
import { flushFolder, makePrivateFolder, removeTree } from "../core/files.js";
import {
  examineFile,
  type FileFacts,
  fingerprintOf,
  sha256Of,
  splitPath,
  walkFolders,
} from "./backup-tree.js";
import { ChecksumWriter, readChecksumFile } from "./checksum-file.js";
import { Checksums, listFault } from "./checksums.js";
import { flushFile } from "./disk/flush.js";
import { renameFolder } from "./disk/rename.js";
import { type Fault, readNote, writeNote } from "./health/notes.js";
import { sweepRecords } from "./housekeeping.js";
import type { PhoneLayout } from "./layout.js";
import { type SnapshotRecord, writeRecord } from "./record-file.js";
import {
  allOf,
  checksumFileIn,
  classKeysOf,
  keptBackup,
  listedSha256,
  newRecord,
  noteNewest,
  readRecords,
  recordFolder,
} from "./records.js";

/**
 * Makes the record for a finished backup that another tool wrote or changed in `DIR/<udid>`. Files that it
 * left alone keep their checksums, so that earlier decay is not made official. The others are inherited.
 */
export function adopt(layout: PhoneLayout): SnapshotRecord {
  const root = layout.published;
  const records = readRecords(layout);
  const { published: earlier } = records;
  const recorded =
    earlier && !listFault(layout, earlier)
      ? new Checksums(layout, { record: earlier, path: root })
      : undefined;
  const draft = join(layout.state, "adopting");
  removeTree(draft);
  makePrivateFolder(draft);
  const checksums = new ChecksumWriter(checksumFileIn(draft));
  const note = earlier && readNote(layout, earlier.id);
  const stillFaulty: Fault[] = [];
  let addedBytes = 0;
  try {
    for (const { folder, files } of walkFolders(root)) {
      const [listed, holding] = [recorded?.listed(folder), recorded?.folder(folder)];
      for (const fault of note?.faults ?? []) {
        const [parent, name] = splitPath(fault.path ?? "");
        if (parent === folder && holding?.has(name)) stillFaulty.push(fault);
      }
      const examine = (name: string): FileFacts => {
        const [found, before] = [examineFile(join(root, folder, name)), listed?.get(name)];
        addedBytes += found.size;
        return { ...found, inherited: before?.sha256 === found.sha256 ? before.inherited : true };
      };
      checksums.addFolder(
        folder,
        files.map((name) => [name, holding?.get(name) ?? examine(name)]),
      );
    }
  } finally {
    checksums.close();
  }
  flushFile(checksumFileIn(draft));
  const record = {
    ...newRecord(root, "other-tool", [...allOf(records), ...records.stray]),
    ...checksums.summary(),
    addedBytes,
    pinReason: earlier?.pinReason ?? null,
  };
  writeRecord(draft, record);
  removeTree(recordFolder(layout, record.id));
  renameFolder(draft, recordFolder(layout, record.id));
  flushFolder(layout.snapshots);
  writeNote(layout, record.id, { faults: stillFaulty, more: note?.more ?? 0 });
  sweepRecords(layout);
  noteNewest(layout, record);
  return record;
}

/** Records the plists that another tool has rewritten without running a backup, so that they are guarded again. */
export function adoptPlists(layout: PhoneLayout, record: SnapshotRecord): SnapshotRecord {
  const path = layout.published;
  const fingerprint = { ...fingerprintOf(path), status: record.fingerprint.status };
  if (fingerprint.plists === record.fingerprint.plists || record.fault || listFault(layout, record))
    return record;
  const found = new Checksums(layout, { record, path }).rewrittenPlists();
  if (found.size === 0) return record;
  const rewritten = { ...record.rewritten, ...Object.fromEntries(found) };
  const classKeys = found.has("Manifest.plist") ? classKeysOf(path) : record.classKeys;
  const adopted = { ...record, fingerprint, rewritten, classKeys };
  writeRecord(recordFolder(layout, record.id), adopted);
  return adopted;
}

/** Gives each record of the first release what guards the newer ones, if it agrees with its list. */
export function sealOldRecords(layout: PhoneLayout): void {
  const records = readRecords(layout);
  let inheritedUpToMs: number | undefined;
  for (const record of allOf(records).toReversed()) {
    if (record.checksums || record.fault || listFault(layout, record)) continue;
    const folder = recordFolder(layout, record.id);
    // That release did not note which files it inherited. They are as old as those of the adopted backup.
    for (const { modifiedMs } of record.origin === "other-tool"
      ? readChecksumFile(checksumFileIn(folder))
      : [])
      inheritedUpToMs = Math.max(inheritedUpToMs ?? 0, modifiedMs);
    const path = record === records.published ? layout.published : keptBackup(layout, record.id);
    const hasItsKeybag =
      sha256Of(join(path, "Manifest.plist")) === listedSha256(layout, record.id, "Manifest.plist");
    const classKeys = record.encrypted && hasItsKeybag ? classKeysOf(path) : undefined;
    const { sha256, size } = examineFile(checksumFileIn(folder));
    writeRecord(folder, { ...record, checksums: { sha256, size }, classKeys, inheritedUpToMs });
  }
  if (records.published) noteNewest(layout, records.published);
}
