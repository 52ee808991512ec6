import { join } from "node:path";
import { makePrivateFolder } from "../../core/files.js";
import { childPath } from "../backup-tree.js";
import { copyKeepingTime, tryLink } from "../disk/copy.js";
import type { Staging } from "../staging/staging.js";
import { Folder, UNCHANGED } from "../staging/view.js";
import type { PlanWriter } from "./plan.js";

/**
 * Builds the new backup in `next` out of hard links, leaving staging and the published backup as
 * they are. On a disk without links, staged files go into `plan` to be moved, and the others are copied.
 * Gives the files that it had to copy.
 */
export function assemble(
  staging: Staging,
  top: Folder,
  next: string,
  plan: PlanWriter | undefined,
): string[] {
  const { published } = staging.layout;
  const copies: string[] = [];
  for (const { path, folder, children } of staging.view.walk(top)) {
    const parent = join(next, path);
    makePrivateFolder(parent);
    for (const [name, node] of children) {
      if (node instanceof Folder) continue;
      if (plan && node !== UNCHANGED) {
        plan.move(node, childPath(path, name));
        continue;
      }
      const source = node === UNCHANGED ? staging.view.publishedPath(folder, name) : staging.slots.path(node);
      const target = `${parent}/${name}`;
      // Other tools rewrite the top-level files in place, which would reach every snapshot that shared them.
      const mayShare = !plan && (path !== "" || node !== UNCHANGED);
      if (
        node !== UNCHANGED &&
        staging.duplicates.has(node) &&
        tryLink(`${published}/${path}/${name}`, target)
      )
        continue;
      if (mayShare && tryLink(source, target)) continue;
      copyKeepingTime(source, target);
      copies.push(target);
    }
  }
  return copies;
}
