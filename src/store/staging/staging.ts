import { join } from "node:path";
import { plistIfReadable } from "../../backup/summary.js";
import { namesIn, removeTree } from "../../core/files.js";
import { buildBinaryPlist } from "../../plist/build.js";
import type { PlistDict } from "../../plist/values.js";
import { childPath, type FileFacts, readBlocks } from "../backup-tree.js";
import { Checksums } from "../checksums.js";
import { flushFile, WriteBack } from "../disk/flush.js";
import type { PhoneLayout } from "../layout.js";
import type { SnapshotRecord } from "../record-file.js";
import { type Change, Journal } from "./journal.js";
import { OmittedList } from "./omissions.js";
import type { Recall } from "./recall.js";
import { noteFullRun } from "./shared-run.js";
import { SlotWriter } from "./slot-writer.js";
import { NO_FILE, Slots } from "./slots.js";
import { Folder, fileSystemError, UNCHANGED, View } from "./view.js";

export const slotsFolder = (layout: PhoneLayout): string => join(layout.staging, "files");

export const MANIFEST_FILES = ["Manifest.plist", "Manifest.db"];
/** Beside the backup in the view: the manifest of a run that was finished in staging and then built on. */
export const REPLACED = "replaced";

/** A backup in the making: the view that the phone works on, the files it sent, and the journal of both. */
export class Staging {
  readonly layout: PhoneLayout;
  readonly view: View;
  readonly slots: Slots;
  readonly journal: Journal;
  readonly writeBack: WriteBack;
  /** Slots below this one were received by an earlier run. */
  firstNewSlot = 0;
  /** The slots whose bytes the published backup has under the same name. */
  readonly duplicates = new Set<number>();
  /** Set while a phone that resumes its upload finds out what has arrived. */
  recall: Recall | undefined;
  /** Whether the phone was set to encrypt in the latest run. */
  encrypted: boolean | undefined;
  readonly base: SnapshotRecord | undefined;
  #baseChecksums: Checksums | undefined;
  #baseOmitted: OmittedList | undefined;
  #dropped: number[] = [];
  #keepsEarlierFiles = false;

  /** `base` is the record of the published backup, if there is one. */
  constructor(layout: PhoneLayout, base: SnapshotRecord | undefined) {
    this.layout = layout;
    this.base = base;
    this.slots = new Slots(slotsFolder(layout));
    this.journal = new Journal(join(layout.staging, "journal"));
    this.writeBack = new WriteBack(layout.staging);
    this.view = new View(layout.udid, layout.published, base !== undefined, (slot) =>
      this.#dropped.push(slot),
    );
  }

  get baseFingerprint(): string {
    return this.base?.fingerprint.plists ?? "";
  }

  /** Where a top-level file of the backup lies; a path with nothing at it if there is no such file. */
  readonly top = (name: string): string =>
    this.#diskPath(`${this.layout.udid}/${name}`) ?? join(this.layout.staging, "absent");

  status(): PlistDict | undefined {
    return plistIfReadable(this.top, "Status.plist");
  }

  /** Rewrites Status.plist as the host's own word to the phone. */
  changeStatus(changes: PlistDict): void {
    this.writeFile(`${this.layout.udid}/Status.plist`, [buildBinaryPlist({ ...this.status(), ...changes })]);
  }

  /** The slot of a staged file, by its path inside the backup. Slots are numbered in the order of arrival. */
  slotOf(path: string): number | undefined {
    const node = this.view.find(`${this.layout.udid}/${path}`);
    return typeof node === "number" ? node : undefined;
  }

  locate(path: string): string {
    const onDisk = this.#diskPath(path);
    if (onDisk === undefined) throw fileSystemError(this.view.find(path) ? "EISDIR" : "ENOENT", path);
    return onDisk;
  }

  /** What was recorded of the published files that show through in `folder`. */
  baseFacts(folder: Folder): Map<string, FileFacts> {
    if (!this.base || folder.base === undefined) return new Map();
    this.#baseChecksums ??= new Checksums(this.layout, { record: this.base, path: this.layout.published });
    return this.#baseChecksums.listed(folder.base);
  }

  /** What the published copy omits of a folder, and the phone has neither replaced nor removed. */
  stillOmitted(folder: Folder): string[] {
    if (!this.layout.only || folder.base === undefined) return [];
    this.#baseOmitted ??= new OmittedList(this.layout.published);
    return this.#baseOmitted.namesIn(folder.base).filter((name) => !folder.changes.has(name));
  }

  /** Where the staged files lie. */
  *files(): Generator<string> {
    for (const [, slot] of this.view.staged()) if (this.slots.hasFile(slot)) yield this.slots.path(slot);
  }

  beginFile(path: string): SlotWriter {
    const existing = this.view.find(path);
    if (existing instanceof Folder) throw fileSystemError("EISDIR", path);
    if (typeof existing === "number" && existing > (this.slotOf("Status.plist") ?? Infinity)) {
      // Sent twice since one scan. After a crash the first try must not be vouched for.
      this.change(["remove", path]);
      this.journal.flush();
    }
    return new SlotWriter(this.slots);
  }

  endFile(path: string, writer: SlotWriter, whole: boolean, sha256: string): void {
    const { size, modifiedMs } = writer.finish();
    this.change(["file", path, writer.slot, size, modifiedMs, sha256, whole]);
    if (path !== `${this.layout.udid}/Status.plist`) return;
    const status = this.status();
    if (status?.SnapshotState !== "uploading") return;
    if (status.IsFullBackup === true) this.#beginFullRun(status);
    this.recall = undefined;
    // The phone's scan puts earlier files in doubt, which `resume` must know even after a power cut.
    flushFile(this.slots.path(writer.slot));
    this.journal.flush();
  }

  /** A full run removes nothing, so older files would stay for good, even plain ones in an encrypted backup. */
  #beginFullRun({ UUID }: PlistDict): void {
    noteFullRun(this.layout, UUID);
    this.change(["full"]);
    if (this.recall?.continuesFullBackup) this.#keepsEarlierFiles = true;
    if (this.#keepsEarlierFiles) return;
    for (const [path, slot] of this.view.staged())
      if (slot < this.firstNewSlot) this.change(["remove", path]);
  }

  writeFile(path: string, blocks: Iterable<Uint8Array>): void {
    const writer = this.beginFile(path);
    try {
      this.endFile(path, writer, true, writer.writeAll(blocks));
    } catch (error) {
      writer.abandon();
      throw error;
    }
  }

  createFolder(path: string): void {
    const existing = this.view.find(path);
    if (existing === undefined) this.change(["folder", path]);
    else if (!(existing instanceof Folder)) throw fileSystemError("ENOTDIR", path);
  }

  move(from: string, to: string): void {
    const source = this.#source(from, to);
    if (from === to) return;
    if (source === UNCHANGED) {
      this.copy(from, to);
      this.change(["remove", from]);
    } else {
      const name = to.slice(this.layout.udid.length + 1);
      if (MANIFEST_FILES.includes(name) && this.slotOf(name) !== undefined)
        this.change(["move", to, `${REPLACED}/${name}`]);
      this.change(["move", from, to]);
    }
  }

  copy(from: string, to: string): void {
    const source = this.#source(from, to);
    if (from === to) return;
    if (source instanceof Folder) {
      this.createFolder(to);
      for (const name of this.view.children(source).keys())
        this.copy(childPath(from, name), childPath(to, name));
    } else {
      if (this.view.find(to) instanceof Folder) this.change(["remove", to]);
      this.writeFile(to, readBlocks(this.locate(from)));
    }
  }

  change(change: Change): void {
    this.apply(change);
    this.journal.add(change);
  }

  /** Changes the view alone, as replaying the journal does. */
  apply(change: Change): void {
    if (change[0] === "file") {
      const [, path, slot, size, modifiedMs, sha256] = change;
      this.slots.setFacts(slot, { size, modifiedMs, sha256 });
      this.view.put(path, slot);
    } else if (change[0] === "omitted") {
      this.slots.setFacts(change[2], NO_FILE);
      this.view.put(change[1], change[2]);
    } else if (change[0] === "folder") this.view.put(change[1]);
    else if (change[0] === "move") this.view.move(change[1], change[2]);
    else if (change[0] === "remove") this.view.remove(change[1]);
    else if (change[0] === "full") this.view.hideBase();
    else if (change[0] === "run") this.encrypted = change[1];
  }

  /** Writes the journal, and only then deletes the files that it no longer names. */
  save(): void {
    this.journal.write();
    for (const slot of this.#dropped.splice(0)) this.slots.delete(slot);
  }

  /** Leaves on the disk the files that have left the view, where the journal still names them. */
  keepDropped(): void {
    this.#dropped = [];
  }

  close(): void {
    this.journal.close();
    this.writeBack.close();
    this.slots.closeUnused();
  }

  /** The folder stays if there is a backup to build on, as the sign that the phone may remember this run. */
  discard(): void {
    this.close();
    const { staging } = this.layout;
    // The journal goes first: the files are nothing without it.
    for (const name of ["journal", ...namesIn(staging)]) removeTree(join(staging, name));
    if (!this.base) removeTree(staging);
  }

  #source(from: string, to: string): ReturnType<View["find"]> {
    const source = this.view.find(from);
    if (source === undefined) throw fileSystemError("ENOENT", from);
    if (to.startsWith(`${from}/`) || from.startsWith(`${to}/`)) throw fileSystemError("EINVAL", to);
    return source;
  }

  #diskPath(path: string): string | undefined {
    const place = this.view.place(path);
    const node = place && this.view.nodeAt(place);
    if (typeof node === "number") return this.slots.path(node);
    return place && node === UNCHANGED ? this.view.publishedPath(place.folder, place.name) : undefined;
  }
}
