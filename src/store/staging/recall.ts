import { Folder, type ViewNode } from "./view.js";

/**
 * What a resuming phone may see. It keeps a list of the files that it has read, delivered or not, and takes
 * each name that we list for the version on that list. So a name is listed only if the phone cannot have read
 * that file since it arrived. The others stay, unlisted: the phone remembers which of them it was shown in an
 * earlier run and has not read again, and will ask to move those.
 */
export class Recall {
  readonly #udid: string;
  readonly #vouchedFrom: number;
  readonly #isFull: boolean;
  #walk: "none" | "staged" | "backup" | "later" = "none";

  /** The phone has not scanned for changes since the slots from `vouchedFrom` on arrived. */
  constructor(udid: string, vouchedFrom: number, isFull: boolean) {
    this.#udid = udid;
    this.#vouchedFrom = vouchedFrom;
    this.#isFull = isFull;
  }

  /** Whether the phone goes on from a full backup's files, which it looks for in their final place. */
  get continuesFullBackup(): boolean {
    return this.#isFull && (this.#walk === "backup" || this.#walk === "later");
  }

  /** To be called for each listing: the phone walks Snapshot and then the backup, and later the backup again. */
  filterFor(folder: string): (node: ViewNode) => boolean {
    const staged = `${this.#udid}/Snapshot`;
    if (folder === staged && this.#walk === "none") this.#walk = "staged";
    if (folder === this.#udid) {
      if (this.#walk !== "none") this.#walk = this.#walk === "staged" ? "backup" : "later";
      return () => true;
    }
    if (this.#isFull || folder.startsWith(staged))
      return (node) => node instanceof Folder || (typeof node === "number" && node >= this.#vouchedFrom);
    return (node) => node instanceof Folder || this.#walk !== "backup";
  }
}
