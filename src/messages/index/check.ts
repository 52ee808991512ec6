import { chmodSync, copyFileSync, existsSync, renameSync, rmSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { hasCode, throwIfCancelled } from "../../core/errors.js";
import { flushFolder, PRIVATE_FILE } from "../../core/files.js";
import { flushFile } from "../../store/disk/flush.js";
import type { PhoneLayout } from "../../store/layout.js";
import { checkFiles, describeDamagedFiles, repairFiles } from "./check-files.js";
import { makeWayFor } from "./checked-file.js";
import {
  type Contents,
  damageError,
  draftPath,
  inFull,
  journalPath,
  noteDamage,
  readChecksum,
  writeChecksum,
} from "./checksum.js";
import { examine, measure } from "./examine.js";
import { describeDamagedList } from "./forgotten.js";
import { busy, explainIndexError, readSummary } from "./index-file.js";
import { indexLockPath, lockIndex } from "./index-lock.js";

const CHECK_WAIT_MS = 3000;

export interface IndexCheck {
  /** "unchecked": it is busy, or could be checked only in part. */
  status: "none" | "sound" | "damaged" | "unchecked";
  /** For the last two: what is wrong, and what to do. */
  message?: string;
}

export async function check(
  layout: PhoneLayout,
  signal?: AbortSignal,
  withFiles = true,
): Promise<IndexCheck> {
  const path = layout.messageIndex;
  let unlock: (() => void) | undefined;
  try {
    unlock = await lockIfPossible(layout, signal);
    const checksum = readChecksum(path);
    const found = await examine(path, signal);
    if (!isDeepStrictEqual(checksum, readChecksum(path))) throw busy(path, undefined);
    noteDamage(path, found.status === "damaged" ? found : undefined);
    if (found.status === "damaged") return { status: "damaged", message: inFull(damageError(path, found)) };
    const files = withFiles
      ? describeDamagedFiles(path, await checkFiles(path, readSummary(path)?.files ?? [], signal))
      : undefined;
    const message = files ?? describeDamagedList(layout);
    if (message) return { status: "damaged", message };
    if (found.status !== "unvouched") return { status: found.status };
    return {
      status: "unchecked",
      message: `The message index ${path} was checked only for its structure, because ${found.why}. The next pull, or \`ibackup messages index\`, gives it a checksum.`,
    };
  } catch (error) {
    throwIfCancelled(signal);
    return { status: "unchecked", message: inFull(explainIndexError(error, path)) };
  } finally {
    unlock?.();
  }
}

/** A check works on a read-only disk, and makes no lock file, which under sudo the owner could not take. */
async function lockIfPossible(layout: PhoneLayout, signal?: AbortSignal): Promise<(() => void) | undefined> {
  if (!existsSync(indexLockPath(layout))) return undefined;
  return lockIndex(layout, signal, CHECK_WAIT_MS).catch((error: unknown) => {
    if (hasCode(error, "STORE_LOCKED", "CANCELLED")) throw error;
    return undefined;
  });
}

/** Mends the index, its checksum and its attachments, also from copies of the phone's folder. Says how many files. */
export async function repair(layout: PhoneLayout, stateFolders: readonly string[]): Promise<number> {
  const unlock = await lockIndex(layout);
  try {
    return Number(await repairDatabase(layout, stateFolders)) + (await repairFiles(layout, stateFolders));
  } finally {
    unlock();
  }
}

async function repairDatabase(layout: PhoneLayout, stateFolders: readonly string[]): Promise<boolean> {
  const path = layout.messageIndex;
  const found = await examine(path);
  if (found.status === "sound") noteDamage(path, undefined);
  if (found.status !== "damaged") return false;
  const recorded = recordedContents(path);
  const present = await contentsOf(path);
  for (const copy of stateFolders.map((folder) => join(folder, basename(path)))) {
    const contents = recorded ?? recordedContents(copy);
    if (!contents) continue;
    if (present?.sha256 !== contents.sha256) {
      // Without our own checksum, nothing says that the copy is not older than what it would replace.
      if ((!recorded && found.kind !== "lost") || !(await putBack(layout, copy, contents))) continue;
    }
    writeChecksum(path, { contents, writing: false });
    noteDamage(path, undefined);
    return true;
  }
  return false;
}

function recordedContents(path: string): Contents | undefined {
  const checksum = readChecksum(path);
  return checksum === "garbled" ? undefined : checksum?.contents;
}

async function contentsOf(path: string): Promise<Contents | undefined> {
  try {
    return statSync(path).isFile() ? await measure(path) : undefined;
  } catch {
    return undefined;
  }
}

async function putBack(layout: PhoneLayout, copy: string, { sha256 }: Contents): Promise<boolean> {
  if ((await contentsOf(copy))?.sha256 !== sha256) return false;
  const path = layout.messageIndex;
  const draft = draftPath(path);
  try {
    copyFileSync(copy, draft);
    chmodSync(draft, PRIVATE_FILE);
    flushFile(draft);
    if ((await measure(draft)).sha256 !== sha256) return false;
    // SQLite would play it into the copy.
    rmSync(journalPath(path), { force: true });
    makeWayFor(path);
    renameSync(draft, path);
    flushFolder(layout.state);
    return true;
  } finally {
    rmSync(draft, { force: true });
  }
}
