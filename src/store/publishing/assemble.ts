import { join } from "node:path";
import { makePrivateFolder } from "../../core/files.js";
import { childPath } from "../backup-tree.js";
import { copyKeepingTime, tryLink } from "../disk/copy.js";
import { findSpare, takeFromSpare } from "../spare.js";
import type { Staging } from "../staging/staging.js";
import { Folder, UNCHANGED } from "../staging/view.js";
import type { PlanWriter } from "./plan.js";

/**
 * Builds the new backup in `next` out of hard links, the spare's where it has them, leaving staging and the
 * published backup as they are. On a disk without links, staged files go into `plan` to be moved, and the others
 * are copied. Gives the files that it had to copy.
 */
export function assemble(
  staging: Staging,
  top: Folder,
  next: string,
  plan: PlanWriter | undefined,
): string[] {
  const { layout, view, slots, duplicates } = staging;
  const spare = plan ? undefined : findSpare(layout);
  const copies: string[] = [];
  for (const { path, folder, children } of view.walk(top)) {
    const [source, parent] = [join(layout.published, folder.base ?? path), join(next, path)];
    const isShared = (name: string): boolean => {
      const node = children.get(name);
      // Other tools rewrite the top-level files in place, which would reach every snapshot that shared them.
      if (plan || path === "") return false;
      return typeof node === "number"
        ? (folder.base ?? path) === path && duplicates.has(node)
        : node === UNCHANGED;
    };
    const linked = spare === undefined ? undefined : takeFromSpare(spare, next, path, source, isShared);
    if (!linked) makePrivateFolder(parent);
    for (const [name, node] of children) {
      if (node instanceof Folder || linked?.has(name)) continue;
      const target = `${parent}/${name}`;
      if (isShared(name) && tryLink(`${source}/${name}`, target)) continue;
      if (node !== UNCHANGED && plan) plan.move(node, childPath(path, name));
      else if (node === UNCHANGED || !tryLink(slots.path(node), target)) {
        copyKeepingTime(node === UNCHANGED ? view.publishedPath(folder, name) : slots.path(node), target);
        copies.push(target);
      }
    }
  }
  return copies;
}
