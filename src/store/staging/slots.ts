import { rmSync } from "node:fs";
import { join } from "node:path";
import { makePrivateFolder, namesIn } from "../../core/files.js";
import type { FileFacts } from "../backup-tree.js";

const SLOTS_PER_FOLDER = 1024;
/** Size and time as doubles, then the SHA-256. */
const FACTS_SIZE = 48;

/**
 * The received files. Each lies under a number, its slot, and keeps that name however the phone
 * moves it, so that a move costs no system call. Their facts are packed outside the JavaScript heap.
 */
export class Slots {
  readonly #folder: string;
  readonly #pages = new Map<number, Buffer>();
  #next = 0;
  #preparedPage = -1;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** The number that the next file gets. */
  get next(): number {
    return this.#next;
  }

  /** A slot that no file has had, with its folder in place. */
  allocate(): number {
    const page = pageOf(this.#next);
    if (page !== this.#preparedPage) makePrivateFolder(join(this.#folder, String(page)));
    this.#preparedPage = page;
    return this.#next++;
  }

  path(slot: number): string {
    return slotPath(this.#folder, slot);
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
    rmSync(this.path(slot), { force: true });
  }

  /** Deletes what an interrupted run left: half-written files, and those that were replaced. */
  deleteAllBut(isLive: (slot: number) => boolean): void {
    for (const page of namesIn(this.#folder).filter((name) => /^\d+$/.test(name))) {
      for (const name of namesIn(join(this.#folder, page))) {
        if (!isLive(Number(name))) rmSync(join(this.#folder, page, name), { force: true });
      }
    }
  }

  #locate(slot: number): [page: Buffer, offset: number] {
    const page = this.#pages.get(pageOf(slot)) ?? Buffer.alloc(SLOTS_PER_FOLDER * FACTS_SIZE);
    this.#pages.set(pageOf(slot), page);
    return [page, (slot % SLOTS_PER_FOLDER) * FACTS_SIZE];
  }
}

const pageOf = (slot: number): number => Math.floor(slot / SLOTS_PER_FOLDER);

export const slotPath = (folder: string, slot: number): string => `${folder}/${pageOf(slot)}/${slot}`;
