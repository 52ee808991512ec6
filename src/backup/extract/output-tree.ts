import { lstatSync, mkdirSync, openSync } from "node:fs";
import { join } from "node:path";
import { numberedFileName, safeFileName } from "../../core/file-names.js";
import { makePrivateFolder, PRIVATE_FILE, PRIVATE_FOLDER } from "../../core/files.js";
import { errnoOf } from "../../core/system-errors.js";
import { isSameFolder } from "../output.js";

/** How disks say that they do not take a name. */
const NAME_REFUSALS = ["EINVAL", "EILSEQ", "ENAMETOOLONG", "ENOENT", "EPERM"];
const NEVER_A_NAME = /^\.{0,2}$|[/\0]/;

/** A place in the tree. `renamed` says that some name on the way to it is not the one that was asked for. */
export interface Placed {
  path: string;
  renamed: boolean;
}

export interface Folder extends Placed {
  created: boolean;
}

interface FolderNode extends Folder {
  children?: Map<string, FolderNode>;
}

/**
 * Creates files under untrusted names, all below one folder. A name is kept if the disk takes it and it is
 * free; otherwise the nearest one that is. Nothing is ever overwritten, and no link is followed.
 */
export class OutputTree {
  readonly #root: FolderNode;
  readonly #backupFolder: string;

  constructor(root: string, backupFolder: string) {
    makePrivateFolder(root);
    this.#root = { path: root, renamed: false, created: false };
    this.#backupFolder = backupFolder;
  }

  async folder(names: readonly string[]): Promise<Folder> {
    let folder = this.#root;
    for (const name of names) {
      folder.children ??= new Map();
      const child =
        folder.children.get(name) ?? (await place(folder, name, (path) => this.#makeFolder(path)));
      folder.children.set(name, child);
      folder = child;
    }
    return folder;
  }

  /** Opens a new file. Gives no `fd` if a file is already there that `isSame` accepts. */
  async file(
    names: readonly string[],
    isSame: (path: string) => Promise<boolean>,
  ): Promise<Placed & { fd?: number }> {
    return place(await this.folder(names.slice(0, -1)), names.at(-1) ?? "", async (path) => {
      try {
        return { fd: openSync(path, "wx", PRIVATE_FILE) };
      } catch (error) {
        if (!["EEXIST", "EISDIR"].includes(errnoOf(error) ?? "")) throw error;
        return lstatSync(path).isFile() && (await isSame(path)) ? {} : undefined;
      }
    });
  }

  #makeFolder(path: string): { created: boolean } | undefined {
    try {
      mkdirSync(path, PRIVATE_FOLDER);
      return { created: true };
    } catch (error) {
      if (errnoOf(error) !== "EEXIST") throw error;
      return lstatSync(path).isDirectory() && !isSameFolder(path, this.#backupFolder)
        ? { created: false }
        : undefined;
    }
  }
}

/** Tries names until `take`, which gives nothing for one that is in use, succeeds. */
async function place<T>(
  parent: Placed,
  wanted: string,
  take: (path: string) => Promise<T | undefined> | T | undefined,
): Promise<T & Placed> {
  // Windows does not refuse its bad names: it reads them as streams, devices and other folders.
  let base = process.platform === "win32" || NEVER_A_NAME.test(wanted) ? safeFileName(wanted) : wanted;
  for (let number = 1; ; ) {
    const name = number === 1 ? base : numberedFileName(base, number);
    const path = join(parent.path, name);
    try {
      const taken = await take(path);
      if (taken) return { ...taken, path, renamed: parent.renamed || name !== wanted };
      number++;
    } catch (error) {
      const simpler = simplerName(base);
      if (simpler === base || !NAME_REFUSALS.includes(errnoOf(error) ?? "")) throw error;
      [base, number] = [simpler, 1];
    }
  }
}

/** First what any common disk takes; then ASCII that is short enough for encrypted home folders too. */
function simplerName(name: string): string {
  const safe = safeFileName(name);
  return safe === name ? safeFileName(name.replace(/[^ -~]/gu, "_").slice(-128)) : safe;
}
