import { posix } from "node:path";
import { buildXmlPlist } from "../../src/plist/build.js";
import { personalFiles } from "../personal/index.js";
import { seededBytes } from "../seeded.js";

export class MediaFile {
  size = 0;
  /** The handles that have locked it, and whether exclusively. */
  readonly locks = new Map<object, boolean>();
  #room = Buffer.alloc(0);

  get data(): Buffer {
    return this.#room.subarray(0, this.size);
  }

  write(position: number, bytes: Buffer): void {
    const end = position + bytes.length;
    if (end > this.#room.length) this.#room = Buffer.concat([this.data], Math.max(end, this.size * 2));
    bytes.copy(this.#room, position);
    this.size = Math.max(this.size, end);
  }
}

/** The folder that AFC serves, held in memory. Paths are rooted in it, with or without a leading slash. */
export class MediaFolder {
  readonly #withPhotos: boolean;
  #filled: Map<string, MediaFile | "folder"> | undefined;

  constructor(withPhotos: boolean) {
    this.#withPhotos = withPhotos;
  }

  find(path: string): MediaFile | "folder" | undefined {
    return this.#items.get(rooted(path));
  }

  read(path: string): Buffer | undefined {
    const item = this.find(path);
    return item instanceof MediaFile ? item.data : undefined;
  }

  /** Creates or replaces a file, and the folders above it. */
  write(path: string, data: Buffer | string): MediaFile {
    const file = new MediaFile();
    file.write(0, Buffer.from(data));
    this.makeFolder(posix.dirname(rooted(path)));
    this.#items.set(rooted(path), file);
    return file;
  }

  /** False if a file is in the way. */
  makeFolder(path: string): boolean {
    const found = this.find(path);
    if (found) return found === "folder";
    if (!this.makeFolder(posix.dirname(rooted(path)))) return false;
    this.#items.set(rooted(path), "folder");
    return true;
  }

  list(path: string): string[] {
    const folder = rooted(path);
    const children = [...this.#items.keys()].filter((item) => item !== "/" && posix.dirname(item) === folder);
    return children.map((child) => posix.basename(child));
  }

  /** Removes a file, or a folder and all in it. */
  remove(path: string): void {
    for (const name of this.list(path)) this.remove(`${path}/${name}`);
    if (rooted(path) !== "/") this.#items.delete(rooted(path));
  }

  get #items(): Map<string, MediaFile | "folder"> {
    if (this.#filled) return this.#filled;
    this.#filled = new Map([["/", "folder"]]);
    this.makeFolder("/Downloads");
    this.makeFolder("/DCIM");
    this.write("/Books/iBooksData2.plist", buildXmlPlist({ "1.2": { BKBookmark: [] } }));
    this.write("/iTunes_Control/iTunes/IC-Info.sidv", seededBytes(1144, "sidv"));
    this.write("/iTunes_Control/iTunes/iTunesPrefs", seededBytes(1232, "prefs"));
    this.write(
      "/iTunes_Control/iTunes/iTunesPrefs.plist",
      buildXmlPlist({ iPodPrefs: seededBytes(64, "ipod") }),
    );
    for (const { domain, path, data } of this.#withPhotos ? personalFiles(0) : []) {
      if (domain === "CameraRollDomain") this.write(path.replace(/^Media/, ""), data);
    }
    return this.#filled;
  }
}

const rooted = (path: string): string => posix.resolve("/", path);
