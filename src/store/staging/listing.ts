import { statSync } from "node:fs";
import { OMITTED_LIST } from "../../backup/shape.js";
import type { Staging } from "./staging.js";
import { Folder, UNCHANGED } from "./view.js";

/** How the phone is shown a file that was not kept. */
const PLACEHOLDER = { size: 0, modifiedMs: 0 };

export interface Listing {
  names: string[];
  /** -1 for a folder. */
  sizes: number[];
  modifiedMs: number[];
}

/** What the phone is shown of one folder. */
export function listFolder(staging: Staging, path: string): Listing {
  const { view, slots } = staging;
  const listing: Listing = { names: [], sizes: [], modifiedMs: [] };
  const folder = view.find(path);
  if (!(folder instanceof Folder)) return listing;
  const recorded = staging.baseFacts(folder);
  const measure = (name: string): typeof PLACEHOLDER => {
    const { size, mtimeMs } = statSync(view.publishedPath(folder, name));
    return { size, modifiedMs: mtimeMs };
  };
  const add = (name: string, { size, modifiedMs }: typeof PLACEHOLDER): void => {
    listing.names.push(name);
    listing.sizes.push(size);
    listing.modifiedMs.push(modifiedMs);
  };
  const isShown = staging.recall?.filterFor(path);
  for (const [name, node] of view.children(folder)) {
    if (isShown?.(node) === false || name === OMITTED_LIST) continue;
    if (node instanceof Folder) add(name, { size: -1, modifiedMs: Date.now() });
    else if (node === UNCHANGED) add(name, recorded.get(name) ?? measure(name));
    else add(name, slots.hasFile(node) ? slots.facts(node) : PLACEHOLDER);
  }
  if (isShown?.(UNCHANGED) !== false) for (const name of staging.stillOmitted(folder)) add(name, PLACEHOLDER);
  return listing;
}
