import { lstatSync } from "node:fs";
import { belongsToBackup } from "../../backup/shape.js";
import { childPath, entriesOf } from "../backup-tree.js";
import { NameMap, SlotNames } from "./name-map.js";

/** A file that is still the published backup's, under the same name in its folder's `base`. */
export const UNCHANGED = Symbol("unchanged");
const REMOVED = Symbol("removed");

/** A number is a staged file's slot. */
export type FileNode = number | typeof UNCHANGED;
export type ViewNode = Folder | FileNode;

export class Folder {
  /** What differs from `base`, and the folders that were looked into. */
  readonly changes: NameMap<Folder | typeof REMOVED>;

  /** `base` is the folder of the published backup that shows through, relative to its top. */
  constructor(
    names: SlotNames,
    public base?: string,
  ) {
    this.changes = new NameMap(names);
  }

  get removedNames(): string[] {
    return [...this.changes].filter(([, node]) => node === REMOVED).map(([name]) => name);
  }
}

export interface Place {
  folder: Folder;
  name: string;
}

export function fileSystemError(code: "ENOENT" | "ENOTDIR" | "EISDIR" | "EINVAL", path: string): Error {
  return Object.assign(new Error(`${code}: ${path}`), { code, path });
}

/**
 * The tree that the phone sees: its changes laid over the published backup, which is only ever read.
 * Paths start with the backup folder's name. Nothing here writes to the disk.
 */
export class View {
  readonly #names = new SlotNames();
  readonly #root = new Folder(this.#names);
  /** Emptied whenever a folder leaves its place. */
  readonly #foldersByPath = new Map<string, Folder>();
  readonly #published: string;
  readonly #onDropped: (slot: number) => void;

  /** `onDropped` hears of each staged file that is replaced or removed. */
  constructor(udid: string, published: string, hasBase: boolean, onDropped: (slot: number) => void) {
    this.#published = published;
    this.#onDropped = onDropped;
    const top = new Folder(this.#names, hasBase ? "" : undefined);
    // What another tool left staged there is no part of the backup, and goes when that is changed in place.
    if (hasBase) top.changes.set("Snapshot", REMOVED);
    this.#root.changes.set(udid, top);
  }

  /** Whether the published backup shows through anywhere. */
  get showsBase(): boolean {
    return [...this.#root.changes].some(([, node]) => node instanceof Folder && node.base !== undefined);
  }

  /** Where a path's last name belongs. With `create`, missing parents are made. */
  place(path: string, create = false): Place | undefined {
    const cut = path.lastIndexOf("/");
    const parent = path.slice(0, Math.max(cut, 0));
    const folder =
      cut < 0 ? this.#root : (this.#foldersByPath.get(parent) ?? this.#findFolder(parent, create));
    return folder && { folder, name: path.slice(cut + 1) };
  }

  find(path: string): ViewNode | undefined {
    const place = path === "" ? undefined : this.place(path);
    return path === "" ? this.#root : place && this.nodeAt(place);
  }

  nodeAt({ folder, name }: Place): ViewNode | undefined {
    const changed = folder.changes.get(name);
    if (changed !== undefined) return changed === REMOVED ? undefined : changed;
    if (folder.base === undefined) return undefined;
    const stats = lstatSync(this.publishedPath(folder, name), { throwIfNoEntry: false });
    if (!stats || !belongsToBackup(folder.base, name, stats.isDirectory())) return undefined;
    if (stats.isDirectory()) return this.#openBaseFolder(folder, name);
    return stats.isFile() ? UNCHANGED : undefined;
  }

  children(folder: Folder): Map<string, ViewNode> {
    const children = new Map<string, ViewNode>();
    for (const entry of folder.base === undefined ? [] : entriesOf(this.#published, folder.base)) {
      if (folder.changes.has(entry.name)) continue;
      children.set(entry.name, entry.isFile() ? UNCHANGED : this.#openBaseFolder(folder, entry.name));
    }
    for (const [name, node] of folder.changes) if (node !== REMOVED) children.set(name, node);
    return children;
  }

  /** Each folder from `folder` down with all that is in it, parents first. */
  *walk(
    folder: Folder,
    path = "",
  ): Generator<{ path: string; folder: Folder; children: Map<string, ViewNode> }> {
    const children = this.children(folder);
    yield { path, folder, children };
    for (const [name, node] of children)
      if (node instanceof Folder) yield* this.walk(node, childPath(path, name));
  }

  /** The staged files from `folder` down, without looking at the published backup. */
  *staged(folder = this.#root, path = ""): Generator<[path: string, slot: number]> {
    for (const [name, node] of folder.changes) {
      if (node instanceof Folder) yield* this.staged(node, childPath(path, name));
      else if (typeof node === "number") yield [childPath(path, name), node];
    }
  }

  publishedPath(folder: Folder, name: string): string {
    return `${this.#published}/${childPath(folder.base ?? "", name)}`;
  }

  /** Replaces whatever is at `path`, by default with an empty folder. */
  put(path: string, node: Folder | number = new Folder(this.#names)): void {
    const place = this.place(path, true);
    if (!place) return;
    if (place.folder.changes.has(place.name)) this.#drop(this.#detach(place));
    place.folder.changes.set(place.name, node);
  }

  remove(path: string): void {
    const place = this.place(path);
    if (place) this.#drop(this.#detach(place));
  }

  /** The source is a folder or a staged file, and neither path lies inside the other. */
  move(from: string, to: string): void {
    const place = this.place(from);
    const node = place && this.nodeAt(place);
    if (!place || node === undefined || node === UNCHANGED) throw fileSystemError("ENOENT", from);
    // Making the target's parents may fail, and must do so while the source is in its place.
    this.place(to, true);
    this.#detach(place);
    this.put(to, node);
  }

  /** Stops the published backup from showing through anywhere. */
  hideBase(folder = this.#root): void {
    folder.base = undefined;
    for (const [name, node] of folder.changes) {
      if (node instanceof Folder) this.hideBase(node);
      else if (node === REMOVED) folder.changes.delete(name);
    }
  }

  #findFolder(path: string, create: boolean): Folder | undefined {
    const place = this.place(path, create);
    let node = place && this.nodeAt(place);
    if (place && node === undefined && create) {
      node = new Folder(this.#names);
      place.folder.changes.set(place.name, node);
    }
    if (node instanceof Folder) {
      this.#foldersByPath.set(path, node);
      return node;
    }
    if (create) throw fileSystemError("ENOTDIR", path);
    return undefined;
  }

  #openBaseFolder(parent: Folder, name: string): Folder {
    const folder = new Folder(this.#names, childPath(parent.base ?? "", name));
    parent.changes.set(name, folder);
    return folder;
  }

  #detach({ folder, name }: Place): ViewNode | typeof REMOVED | undefined {
    const node = folder.changes.get(name);
    if (node instanceof Folder) this.#foldersByPath.clear();
    if (folder.base === undefined) folder.changes.delete(name);
    else folder.changes.set(name, REMOVED);
    return node;
  }

  #drop(node: ViewNode | typeof REMOVED | undefined): void {
    if (typeof node === "number") this.#onDropped(node);
    else if (node instanceof Folder) for (const [, slot] of this.staged(node)) this.#onDropped(slot);
  }
}
