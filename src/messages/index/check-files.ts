// Finding, remembering and mending damage to the kept attachments.
import { renameSync, rmSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { throwIfCancelled } from "../../core/errors.js";
import { flushFolder, ifReadable, makePrivateFolder } from "../../core/files.js";
import { addTo } from "../../core/grouping.js";
import { formatCount } from "../../core/units.js";
import { recordedChecksums } from "../../store/checksums.js";
import { copyKeepingTime, tryLink } from "../../store/disk/copy.js";
import { flushFile } from "../../store/disk/flush.js";
import type { PhoneLayout } from "../../store/layout.js";
import { listSnapshots } from "../../store/snapshots.js";
import { makeWayFor, readChecked, writeChecked } from "./checked-file.js";
import { isSound, keptDraft, keptFolder, keptPath } from "./kept-files.js";

const MAX_NAMED = 3;

const filesNotePath = (index: string): string => `${keptFolder(index)}.damaged`;

export function notedFiles(index: string): string[] {
  const noted = readChecked<string[]>(filesNotePath(index));
  return Array.isArray(noted) ? noted : [];
}

/** What is wrong and what to do, if any of these files are damaged. */
export function describeDamagedFiles(index: string, names: readonly string[]): string | undefined {
  if (names.length === 0) return undefined;
  const paths = names.slice(0, MAX_NAMED).map((name) => keptPath(index, name));
  const all =
    names.length > MAX_NAMED
      ? `${paths.join(", ")} and more, which ${filesNotePath(index)} lists`
      : paths.join(", ");
  return `${formatCount(names.length, "attachment that the message index keeps is", "attachments that the message index keeps are")} damaged or missing: ${all}. \`ibackup verify --all --repair --from DIR\` takes good copies; without any, move the files away and run \`ibackup messages index\`.`;
}

/** Reads these files, and remembers those that are damaged, if the store can be written. */
export async function checkFiles(
  index: string,
  names: readonly string[],
  signal?: AbortSignal,
): Promise<string[]> {
  const damaged: string[] = [];
  for (const name of names) {
    throwIfCancelled(signal);
    if (!(await isSound(keptPath(index, name), name))) damaged.push(name);
  }
  ifReadable(() =>
    damaged.length > 0
      ? writeChecked(filesNotePath(index), damaged)
      : rmSync(filesNotePath(index), { force: true }),
  );
  return damaged;
}

/** Replaces the files that are known to be damaged, from snapshots and from copies of the store. Says how many. */
export async function repairFiles(layout: PhoneLayout, stateFolders: readonly string[]): Promise<number> {
  const index = layout.messageIndex;
  const noted = notedFiles(index);
  if (noted.length === 0) return 0;
  const payloads = payloadsWith(layout, new Set(noted));
  for (const name of noted) {
    const inStore = payloads.get(name) ?? [];
    const elsewhere = stateFolders.map((folder) => keptPath(join(folder, basename(index)), name));
    for (const copy of [...inStore, ...elsewhere]) {
      if (!(await isSound(copy, name))) continue;
      const [draft, target] = [keptDraft(index), keptPath(index, name)];
      makePrivateFolder(dirname(target));
      rmSync(draft, { force: true });
      if (!inStore.includes(copy) || !tryLink(copy, draft)) copyKeepingTime(copy, draft);
      flushFile(draft);
      makeWayFor(target);
      renameSync(draft, target);
      // Renaming one link of a file onto another leaves both.
      rmSync(draft, { force: true });
      flushFolder(dirname(target));
      break;
    }
  }
  return noted.length - (await checkFiles(index, noted)).length;
}

function payloadsWith(layout: PhoneLayout, names: ReadonlySet<string>): Map<string, string[]> {
  const found = new Map<string, string[]>();
  for (const snapshot of listSnapshots(layout)) {
    try {
      for (const { sha256, path } of recordedChecksums(layout, snapshot) ?? [])
        if (names.has(sha256)) addTo(found, sha256, join(snapshot.path, path));
    } catch {
      // That snapshot's own check tells of its damaged list.
    }
  }
  return found;
}
