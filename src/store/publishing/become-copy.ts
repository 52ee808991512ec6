import { OMITTED_LIST } from "../../backup/shape.js";
import { MESSAGES_ONLY } from "../../backup/summary.js";
import { buildBinaryPlist } from "../../plist/build.js";
import { childPath } from "../backup-tree.js";
import { omittedLine } from "../staging/omissions.js";
import { SlotWriter } from "../staging/slot-writer.js";
import type { Staging } from "../staging/staging.js";
import type { Folder } from "../staging/view.js";

/**
 * Gives the view the shape of a messages-only copy at rest, which no tool lists or restores. The journal is
 * left as it is, so that a pull can go on from it after a crash. Nothing but publishing may follow.
 */
export function becomeCopy(staging: Staging, top: Folder): void {
  const { layout, slots, view } = staging;
  const put = (name: string, blocks: Iterable<Uint8Array>): void => {
    const writer = new SlotWriter(slots);
    try {
      const sha256 = writer.writeAll(blocks);
      slots.setFacts(writer.slot, { ...writer.finish(), sha256 });
    } catch (error) {
      writer.abandon();
      throw error;
    }
    view.put(`${layout.udid}/${name}`, writer.slot);
  };
  put(OMITTED_LIST, takeOmitted(staging, top));
  put("Status.plist", [buildBinaryPlist({ ...staging.status(), SnapshotState: MESSAGES_ONLY })]);
  view.remove(`${layout.udid}/Info.plist`);
  staging.keepDropped();
}

function* takeOmitted(staging: Staging, top: Folder): Generator<Buffer> {
  const { layout, slots, view } = staging;
  for (const { path, folder, children } of view.walk(top)) {
    const names = staging.stillOmitted(folder);
    for (const [name, node] of children) {
      if (typeof node !== "number" || slots.hasFile(node)) continue;
      names.push(name);
      view.remove(`${layout.udid}/${childPath(path, name)}`);
    }
    yield omittedLine(path, names);
  }
}
