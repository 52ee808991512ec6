import { accessSync, constants, lstatSync, renameSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { messageOf } from "../../core/errors.js";
import { flushFolder, ifPresent, ifReadable, makePrivateFolder, removeTree } from "../../core/files.js";
import { sealOldRecords } from "../adopt.js";
import { sha256Of, splitPath } from "../backup-tree.js";
import type { FileChecksum } from "../checksum-file.js";
import { Checksums, listFault, type Recorded } from "../checksums.js";
import { copyKeepingTime, tryLink } from "../disk/copy.js";
import { flushFile } from "../disk/flush.js";
import type { PhoneLayout } from "../layout.js";
import { RECORD_FILES, readRecord, writeRecord } from "../record-file.js";
import { checksumFileIn, LOST_RECORD, recordFolder } from "../records.js";
import { dropSpare } from "../spare.js";
import { type Copies, findCopies } from "./copies.js";
import { faultOf, identityOf, recordedSnapshots } from "./inspect.js";
import { readNote, writeNote } from "./notes.js";

export interface Repaired {
  /** Counted once for each snapshot. */
  files: number;
  /** Why something could not be replaced although there is a good copy. */
  failures: string[];
}

interface Place {
  snapshot: Recorded;
  checksum: FileChecksum;
  file: string;
}

const NO_COPIES: Copies = { backups: [], states: [] };

/** Mends the records, and the files in which damage is remembered. The caller holds the lock. */
export function repair(layout: PhoneLayout, copies = NO_COPIES): Repaired {
  const result: Repaired = { files: 0, failures: [] };
  for (const snapshot of recordedSnapshots(layout))
    attempt(layout, result, `Snapshot ${snapshot.record.id}`, () =>
      mendRecords(layout, snapshot, copies.states),
    );
  ifReadable(() => sealOldRecords(layout));
  return repairFiles(layout, copies, result);
}

export function repairFiles(
  layout: PhoneLayout,
  copies = NO_COPIES,
  result: Repaired = { files: 0, failures: [] },
): Repaired {
  const snapshots = recordedSnapshots(layout).filter(({ record }) => !listFault(layout, record));
  const damaged = new Set(
    snapshots.flatMap((each) => stillDamaged(layout, each).map(({ sha256 }) => sha256)),
  );
  const places = new Map([...damaged].map((sha256): [string, Place[]] => [sha256, []]));
  for (const snapshot of damaged.size > 0 ? snapshots : []) {
    for (const checksum of new Checksums(layout, snapshot).all())
      places.get(checksum.sha256)?.push({ snapshot, checksum, file: join(snapshot.path, checksum.path) });
  }
  const elsewhere = [...copies.backups, ...findCopies(layout.setAside).backups];
  for (const [sha256, listed] of places)
    attempt(layout, result, listed[0]?.checksum.path ?? "", () =>
      mendFile(layout, sha256, listed, elsewhere),
    );
  for (const snapshot of result.files > 0 ? snapshots : []) stillDamaged(layout, snapshot);
  return result;
}

function attempt(layout: PhoneLayout, result: Repaired, what: string, mend: () => number): void {
  try {
    result.files += mend();
  } catch (error) {
    result.failures.push(`${what} could not be repaired: ${messageOf(error)}`);
  } finally {
    removeTree(workFolder(layout));
  }
}

const workFolder = (layout: PhoneLayout): string => join(layout.state, "repairing");

function mendRecords(layout: PhoneLayout, { record }: Recorded, states: readonly string[]): number {
  const folder = recordFolder(layout, record.id);
  const others = states.map((state) => join(state, basename(layout.snapshots), record.id));
  // A record that is merely another user's is not damaged, and must not be written over.
  for (const name of RECORD_FILES) {
    const file = join(folder, name);
    if (ifPresent(() => lstatSync(file))?.isFile()) accessSync(file, constants.R_OK);
  }
  let mended = 0;
  let sound = record;
  if (!record.checksums) {
    const copy = others
      .map(readRecord)
      .find((each) => each?.fingerprint.status === record.fingerprint.status);
    // It may have been pinned since the copy was made.
    const pinReason = record.pinReason === LOST_RECORD ? (copy?.pinReason ?? LOST_RECORD) : record.pinReason;
    if (copy && (record.fault || copy.checksums)) sound = { ...copy, pinReason };
  }
  if (listFault(layout, sound)) {
    const lists = sound.checksums ? others.map(checksumFileIn) : [];
    const source = lists.find((list) => sha256Of(list) === sound.checksums?.sha256);
    if (source) replace(checkedCopy(layout, source, sound.checksums?.sha256), checksumFileIn(folder));
    if (source) mended++;
  }
  // A lost record is made anew only around a list that fits the backup.
  if ((record.fault || sound !== record) && (sound.checksums || !listFault(layout, sound))) {
    for (const name of RECORD_FILES) clearTheWay(join(folder, name));
    writeRecord(folder, sound);
    mended++;
  }
  return mended;
}

/** Reads again what the snapshot's note names, takes out of it what is now sound, and gives the rest. */
function stillDamaged(layout: PhoneLayout, snapshot: Recorded): FileChecksum[] {
  const { faults, more } = readNote(layout, snapshot.record.id);
  if (faults.length + more === 0) return [];
  const noted = new Set(faults.filter(({ evidence }) => evidence === "checksum").map(({ path }) => path));
  const damaged: FileChecksum[] = [];
  const current = [];
  for (const checksum of new Checksums(layout, snapshot).all()) {
    if (!noted.delete(checksum.path) && more === 0) continue;
    const fault = faultOf(snapshot.path, checksum.path, checksum, true);
    if (fault) damaged.push(checksum);
    if (fault) current.push(fault);
  }
  const unchecked = faults.filter(({ evidence, path }) =>
    evidence === "checksum" ? noted.has(path) : evidence !== "records",
  );
  writeNote(layout, snapshot.record.id, { faults: [...current, ...unchecked], more: 0 });
  return damaged;
}

/** Puts one good copy in every place that lists this checksum and has other bytes. */
function mendFile(
  layout: PhoneLayout,
  sha256: string,
  places: Place[],
  elsewhere: readonly string[],
): number {
  const verdicts = new Map<string | undefined, boolean>();
  const isGood = ({ snapshot, checksum, file }: Place): boolean => {
    const identity = identityOf(file);
    if (!verdicts.has(identity))
      verdicts.set(identity, !faultOf(snapshot.path, checksum.path, checksum, true));
    return verdicts.get(identity) === true;
  };
  const bad = places.filter((place) => !isGood(place));
  const source =
    places.find((place) => !bad.includes(place))?.file ??
    [...new Map(bad.map(({ checksum }) => [checksum.path, checksum])).values()]
      .flatMap((checksum) => elsewhere.map((root) => ({ root, checksum })))
      .filter(({ root, checksum }) => !faultOf(root, checksum.path, checksum, false))
      .map(({ root, checksum }) => join(root, checksum.path))
      .find((file) => sha256Of(file) === sha256);
  if (source === undefined) return 0;
  // It would keep the damaged file's room.
  dropSpare(layout);
  /** By path: the first place that has been mended, which the others share as before. */
  const mended = new Map<string, string>();
  for (const { checksum, file } of bad) {
    const shared = splitPath(checksum.path)[0] === "" ? undefined : mended.get(checksum.path);
    const link = join(workFolder(layout), "link");
    replace(
      shared && tryLink(shared, link) ? link : checkedCopy(layout, source, sha256, checksum.modifiedMs),
      file,
    );
    mended.set(checksum.path, file);
  }
  return bad.length;
}

/** Read back and flushed, so that what takes a file's place is known to be right. */
function checkedCopy(
  layout: PhoneLayout,
  source: string,
  sha256: string | undefined,
  modifiedMs?: number,
): string {
  const copy = join(workFolder(layout), "copy");
  removeTree(workFolder(layout));
  makePrivateFolder(workFolder(layout));
  copyKeepingTime(source, copy, modifiedMs);
  flushFile(copy);
  if (sha256Of(copy) !== sha256) throw new Error(`the copy of ${source} came out wrong`);
  return copy;
}

function replace(draft: string, target: string): void {
  clearTheWay(target);
  renameSync(draft, target);
  flushFolder(dirname(target));
}

function clearTheWay(file: string): void {
  makePrivateFolder(dirname(file));
  if (ifReadable(() => lstatSync(file))?.isDirectory()) removeTree(file);
}
