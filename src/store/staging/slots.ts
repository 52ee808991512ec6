import { closeSync, openSync, rmSync } from "node:fs";
import { join } from "node:path";
import { makePrivateFolder, namesIn, PRIVATE_FILE } from "../../core/files.js";
import type { FileFacts } from "../backup-tree.js";

const SLOTS_PER_FOLDER = 1024;
/** Size and time as doubles, then the SHA-256. */
const FACTS_SIZE = 48;

export const NO_FILE: FileFacts = { size: -1, modifiedMs: 0, sha256: "" };

export interface OpenSlot {
  slot: number;
  fd: number;
}

/**
 * The received files. Each lies under a number, its slot, and keeps that name however the phone
 * moves it, so that a move costs no system call. Their facts are packed outside the JavaScript heap.
 */
export class Slots {
  readonly #folder: string;
  readonly #pages = new Map<number, Buffer>();
  readonly #ahead: OpenSlot[] = [];
  #next = 0;
  #preparedPage = -1;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The number that the next file gets. */
  get next(): number {
    return this.#next;
  }

  /** A slot that no file has had, as a new file that is open for writing. */
  open(): OpenSlot {
    return this.#ahead.shift() ?? this.#create();
  }

  /** Creates files ahead of need. That is the dearest step for a small file, and can overlap the phone's work. */
  openAhead(count: number): void {
    try {
      while (this.#ahead.length < count) this.#ahead.push(this.#create());
    } catch {
      // The file that needs the slot will meet the same failure, and report it.
    }
  }

  closeUnused(): void {
    for (const { fd } of this.#ahead.splice(0)) closeSync(fd);
  }

  path(slot: number): string {
    return slotPath(this.#folder, slot);
  }

  /** False for the slot of a file that was dropped as it arrived, which has `NO_FILE` for its facts. */
  hasFile(slot: number): boolean {
    const [page, at] = this.#locate(slot);
    return page.readDoubleLE(at) !== NO_FILE.size;
  }

  setFacts(slot: number, { size, modifiedMs, sha256 }: FileFacts): void {
    const [page, at] = this.#locate(slot);
    page.writeDoubleLE(size, at);
    page.writeDoubleLE(modifiedMs, at + 8);
    page.write(sha256, at + 16, "hex");
    this.#next = Math.max(this.#next, slot + 1);
  }

  facts(slot: number): FileFacts {
    const [page, at] = this.#locate(slot);
    return {
      size: page.readDoubleLE(at),
      modifiedMs: page.readDoubleLE(at + 8),
      sha256: page.toString("hex", at + 16, at + FACTS_SIZE),
    };
  }

  delete(slot: number): void {
    if (this.hasFile(slot)) rmSync(this.path(slot), { force: true });
  }

  /** Deletes what an interrupted run left: half-written files, and those that were replaced. */
  deleteAllBut(isLive: (slot: number) => boolean): void {
    for (const page of namesIn(this.#folder).filter((name) => /^\d+$/.test(name))) {
      for (const name of namesIn(join(this.#folder, page))) {
        if (!isLive(Number(name))) rmSync(join(this.#folder, page, name), { force: true });
      }
    }
  }

  #create(): OpenSlot {
    const page = pageOf(this.#next);
    if (page !== this.#preparedPage) makePrivateFolder(join(this.#folder, String(page)));
    this.#preparedPage = page;
    const slot = this.#next++;
    return { slot, fd: openSync(this.path(slot), "wx", PRIVATE_FILE) };
  }

  #locate(slot: number): [page: Buffer, offset: number] {
    let page = this.#pages.get(pageOf(slot));
    if (!page) {
      page = Buffer.alloc(SLOTS_PER_FOLDER * FACTS_SIZE);
      this.#pages.set(pageOf(slot), page);
    }
    return [page, (slot % SLOTS_PER_FOLDER) * FACTS_SIZE];
  }
}

const pageOf = (slot: number): number => Math.floor(slot / SLOTS_PER_FOLDER);

export const slotPath = (folder: string, slot: number): string => `${folder}/${pageOf(slot)}/${slot}`;
