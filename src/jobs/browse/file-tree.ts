import { AppNames } from "../../backup/app-names.js";
import { displayName } from "../../backup/entry.js";
import { IbackupError } from "../../core/errors.js";
import { addTo } from "../../core/grouping.js";
import { Pacer } from "../../core/pacer.js";
import { PrivateDatabase } from "../../core/private-database.js";
import type { Database } from "../../core/sqlite.js";
import { appTitles } from "./app-titles.js";
import type { OpenSnapshot } from "./open-snapshot.js";
import { keyOf, type Slice } from "./slice.js";

const PAGE_SIZE = 200;
/** Deeper folders are shown as part of their files' names. */
const MOST_LEVELS = 64;

export interface TreeItem {
  /** A folder's key, or a file's id. */
  id: string;
  name: string;
  /** An app's id, under its title. */
  detail?: string;
  /** How many files are in and below a folder; null for a file. */
  files: number | null;
  size: number;
  modifiedMs: number | null;
}

export interface NamedFile extends Pick<TreeItem, "id" | "modifiedMs"> {
  /** Its folders and its name. */
  names: string[];
}

export interface Listing extends Slice<TreeItem> {
  /** From the app down to this folder. Empty at the top. */
  trail: Pick<TreeItem, "id" | "name">[];
  notes: string[];
}

interface Folder extends TreeItem {
  number: number;
  files: number;
  parent: Folder | undefined;
  children: Map<string, Folder>;
}

/** A backup's files by app and folder. The files are kept in a database, since there can be millions. */
export class FileTree {
  readonly notes: string[] = [];
  readonly #database: Database;
  readonly #folders = new Map<string, Folder>();
  readonly #top = this.#newFolder(undefined, "");

  private constructor(database: Database) {
    this.#database = database;
  }

  static readonly of = async (snapshot: OpenSnapshot): Promise<FileTree> => {
    const tree = new FileTree(snapshot.own(await PrivateDatabase.of([])).database);
    await tree.#fill(snapshot);
    return tree;
  };

  /** Without a key, the apps. */
  list(key: string | undefined, offset: number): Listing {
    const folder = this.#folder(key);
    const folders = [...folder.children.values()].sort(
      folder === this.#top ? (a, b) => b.size - a.size : (a, b) => byName(a.name, b.name),
    );
    const shown = folders.slice(offset, offset + PAGE_SIZE).map(({ parent, children, ...item }) => item);
    const files = this.#database
      .prepare<number[], TreeItem>(
        "SELECT id, name, NULL AS files, size, modifiedMs FROM files WHERE folder = ? ORDER BY name COLLATE NOCASE LIMIT ? OFFSET ?",
      )
      .all(folder.number, PAGE_SIZE - shown.length, Math.max(0, offset - folders.length));
    const total = folders.length + folder.files - folders.reduce((sum, { files }) => sum + files, 0);
    const trail: Listing["trail"] = [];
    for (let at = folder; at.parent; at = at.parent) trail.unshift({ id: at.id, name: at.name });
    return { items: [...shown, ...files], offset, size: PAGE_SIZE, total, trail, notes: this.notes };
  }

  nameOf(key: string): string {
    return this.#folder(key).name;
  }

  /** Each file in and below a folder. */
  *filesIn(key: string, above: string[] = []): Generator<NamedFile> {
    const { name, number, children } = this.#folder(key);
    const query = this.#database.prepare<[number], [string, string, number | null]>(
      "SELECT id, name, modifiedMs FROM files WHERE folder = ?",
    );
    for (const [id, file, modifiedMs] of query.raw().all(number))
      yield { id, modifiedMs, names: [...above, name, file] };
    for (const child of children.values()) yield* this.filesIn(child.id, [...above, name]);
  }

  #folder(key: string | undefined): Folder {
    const folder = key === undefined ? this.#top : this.#folders.get(key);
    if (folder) return folder;
    throw new IbackupError("NOT_FOUND", "This backup has no such folder.", { hint: "Try another backup." });
  }

  async #fill(snapshot: OpenSnapshot): Promise<void> {
    const [database, apps, pacer] = [this.#database, new AppNames(), new Pacer()];
    database.exec("CREATE TABLE files (folder INT, name TEXT, id TEXT, size INT, modifiedMs INT); BEGIN");
    const insert = database.prepare("INSERT INTO files VALUES (?, ?, ?, ?, ?)");
    for (const entry of snapshot.backup.reader.entries(({ message }) => this.notes.push(message))) {
      apps.learn(entry.domain);
      await pacer.breathe();
      if (entry.type !== "file") continue;
      const names = entry.path === "" ? [entry.domain, entry.domain] : displayName(entry).split("/");
      const name = names.splice(Math.min(MOST_LEVELS, names.length - 1)).join("/");
      let folder = this.#top;
      for (const step of names) {
        folder = folder.children.get(step) ?? this.#newFolder(folder, step);
        folder.files++;
        folder.size += entry.size;
      }
      insert.run(folder.number, name, entry.id, entry.size, entry.modifiedAt?.getTime() ?? null);
    }
    database.exec("CREATE INDEX by_name ON files (folder, name COLLATE NOCASE); COMMIT");
    this.#groupByApp(apps, await snapshot.once(appTitles));
  }

  /** An app that has several domains gets a folder above them. */
  #groupByApp(apps: AppNames, titleOf: (app: string) => string): void {
    const domains = [...this.#top.children.values()];
    const byApp = new Map<string, Folder[]>();
    for (const domain of domains) addTo(byApp, apps.of(domain.name), domain);
    this.#top.children.clear();
    for (const [app, own] of byApp) {
      const folder = own.length === 1 ? (own[0] as Folder) : this.#newFolder(undefined, `app ${app}`);
      for (const domain of own.length === 1 ? [] : own) {
        folder.children.set(domain.name, Object.assign(domain, { parent: folder }));
        folder.files += domain.files;
        folder.size += domain.size;
      }
      this.#top.children.set(
        app,
        Object.assign(folder, { parent: this.#top, name: titleOf(app), detail: app }),
      );
      this.#top.files += folder.files;
    }
  }

  /** Its key is the same in every snapshot. */
  #newFolder(parent: Folder | undefined, name: string): Folder {
    const id = keyOf(`${parent?.id}/${name}`);
    const number = this.#folders.size;
    const folder = { id, number, name, files: 0, size: 0, modifiedMs: null, parent, children: new Map() };
    this.#folders.set(id, folder);
    parent?.children.set(name, folder);
    return folder;
  }
}

const byName = new Intl.Collator("en", { numeric: true }).compare;
