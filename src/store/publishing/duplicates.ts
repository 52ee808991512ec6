import { statSync } from "node:fs";
import { join } from "node:path";
import { childPath } from "../backup-tree.js";
import { Checksums, listFault } from "../checksums.js";
import { faultOf, remember } from "../health/inspect.js";
import type { Fault } from "../health/notes.js";
import type { Staging } from "../staging/staging.js";
import type { Folder } from "../staging/view.js";

/**
 * For a full backup: finds the received files that the backup before it has too, so that they can be shared.
 * Each old file is read first, and one that has decayed is remembered.
 */
export function findDuplicates(staging: Staging, top: Folder): void {
  const { layout, base, slots, view } = staging;
  if (!base) return;
  const previous = { record: base, path: layout.published };
  const checksums = listFault(layout, base) ? undefined : new Checksums(layout, previous);
  const faults: Fault[] = [];
  for (const { path: folder, children } of view.walk(top)) {
    const listed = checksums?.folder(folder);
    for (const [name, slot] of folder === "" ? [] : children) {
      if (typeof slot !== "number") continue;
      const facts = slots.facts(slot);
      if (listed && listed.get(name)?.sha256 !== facts.sha256) continue;
      const fault = faultOf(previous.path, childPath(folder, name), facts, true);
      if (fault && listed) faults.push(fault);
      if (fault) continue;
      staging.duplicates.add(slot);
      slots.setFacts(slot, {
        ...facts,
        modifiedMs: Math.floor(statSync(join(previous.path, folder, name)).mtimeMs),
      });
    }
  }
  remember(layout, previous, faults);
}
