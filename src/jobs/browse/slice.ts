import { createHash } from "node:crypto";

/** The group of the photos that only older snapshots have. */
export const DELETED = "deleted";
/** Those of them that were in the Hidden album. */
export const DELETED_HIDDEN = "deleted-hidden";
export const FOUND_AT_A_TIME = 50;

/** A stretch of a long list. */
export interface Slice<Item> {
  items: Item[];
  offset: number;
  /** How many make a full stretch. */
  size: number;
  total: number;
}

export function sliceOf<Item>(all: readonly Item[], offset: number, size: number): Slice<Item> {
  return { items: all.slice(offset, offset + size), offset, size, total: all.length };
}

/** Stands for a name in addresses, which a browser keeps in its history. */
export const keyOf = (name: string): string => createHash("sha256").update(name).digest("hex").slice(0, 20);
