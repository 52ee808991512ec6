import { lstatSync } from "node:fs";
import { join } from "node:path";
import { ifReadable } from "../core/files.js";
import { STAGING_FOLDER } from "./shape.js";
import { fileSize } from "./stored-file.js";
import { isMessagesOnly, plistIfReadable, whyUnfinished } from "./summary.js";

/** Where a backup's files lie: in its folder, and until it is finished, also in the phone's staging folder. */
export interface Layers {
  /** Why it is not a finished backup. */
  unfinished: string | undefined;
  /** The folders to look in, in order. */
  roots: string[];
  top(name: string): string;
}

/** Never fails for a file that the disk does not give: whoever reads that file reports it. */
export function layersOf(folder: string): Layers {
  if (isMessagesOnly(folder))
    return { unfinished: undefined, roots: [folder], top: (name) => join(folder, name) };
  const unfinished = ifReadable(() => whyUnfinished(folder, plistIfReadable));
  const hasContent = (path: string): boolean => ifReadable(() => fileSize(path)) !== 0;
  const staging = join(folder, STAGING_FOLDER);
  const roots = [folder];
  if (unfinished !== undefined && ifReadable(() => lstatSync(staging).isDirectory())) {
    // Until the phone moves files, the previous backup is whole. From then on, only the new one is.
    const moving = plistIfReadable(folder, "Status.plist")?.SnapshotState === "moving";
    const hasManifest = ["Manifest.db", "Manifest.mbdb"].some((name) => hasContent(join(folder, name)));
    roots.splice(moving || !hasManifest ? 0 : 1, 0, staging);
  }
  const top = (name: string): string =>
    roots.map((root) => join(root, name)).find(hasContent) ?? join(folder, name);
  return { unfinished, roots, top };
}
