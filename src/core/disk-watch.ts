// A disk can hang or vanish under any call, and a thread that waits in one can tell nobody.
// So the threads that ibackup starts for disk work have all their calls watched, here.
import fs from "node:fs";
import { createRequire, syncBuiltinESMExports } from "node:module";
import { sep } from "node:path";
import { IbackupError } from "./errors.js";
import { formatDuration } from "./units.js";

/** These take as long as their file or folder is large. */
const LONG_CALLS = /^(fsync|fdatasync|close|copyFile|cp|rm)Sync$/;
const { statSync } = fs;

/** A folder in a store. Once it is gone from its disk, the store is not touched again. */
export interface Anchor {
  store: string;
  folder: string;
}

let anchor: (Anchor & { device: number | undefined; lost: boolean }) | undefined;
let brief = 0;
let onCall: ((brief: number) => void) | undefined;

function addBrief(count: number): void {
  brief += count;
  onCall?.(brief);
}

function deviceOf(folder: string): number | undefined {
  // As the first call of most work, it is the likeliest to hang.
  addBrief(1);
  try {
    return statSync(folder).dev;
  } catch {
    return undefined;
  } finally {
    addBrief(-1);
  }
}

/** Throws if the anchor is gone or has ever been. The first one that this thread is given holds. */
export function checkAnchor(given?: Anchor): void {
  anchor ??= given && { ...given, device: deviceOf(given.folder), lost: false };
  if (!anchor) return;
  anchor.lost ||= anchor.device === undefined || deviceOf(anchor.folder) !== anchor.device;
  if (anchor.lost) throw wentAway(anchor.store);
}

export function wentAway(store: string): IbackupError {
  return new IbackupError(
    "STORE_UNAVAILABLE",
    `The store ${store} went away while it was in use: its disk was unmounted, or its folder was moved.`,
    { hint: "Bring it back and try again. Nothing was written in its place." },
  );
}

/**
 * Tells `listener` as each blocking call of this thread begins and ends, with the number of brief ones then under way.
 * It changes `node:fs`, so it is never for the thread of a program that uses the library.
 */
export function watchDiskCalls(listener: (brief: number) => void): void {
  onCall = listener;
  const watch = (module: object, name: string, weight: number): void => {
    const apply = (call: (...args: unknown[]) => unknown, self: unknown, args: unknown[]): unknown => {
      const inStore =
        anchor && typeof args[0] === "string" && `${args[0]}${sep}`.startsWith(anchor.store + sep);
      // Only a new folder could begin a second store under the bare mount point.
      if (inStore && (anchor?.lost || name === "mkdirSync")) checkAnchor();
      addBrief(weight);
      try {
        return Reflect.apply(call, self, args);
      } catch (error) {
        // A file that left with its disk is not missing, and so no damage.
        if (inStore) checkAnchor();
        throw error;
      } finally {
        addBrief(-weight);
      }
    };
    Reflect.set(module, name, new Proxy(Reflect.get(module, name), { apply }));
  };
  for (const name of Object.keys(fs))
    if (name.endsWith("Sync") && Reflect.get(fs, name)) watch(fs, name, LONG_CALLS.test(name) ? 0 : 1);
  watch(fs.promises, "open", 0);
  syncBuiltinESMExports();
}

/**
 * Calls `onStall` when `progress` has given the same number for `limitMs`, and gives the function that ends the watch.
 * It counts its looks, so that neither a computer that sleeps nor a busy thread uses up the time.
 */
export function watchProgress(
  progress: () => number,
  limitMs: () => number,
  onStall: (ms: number) => void,
): () => void {
  const everyMs = Math.min(1000, limitMs() / 10);
  let seen: number | undefined;
  let stillMs = 0;
  const timer = setInterval(() => {
    const now = progress();
    stillMs = now === seen ? stillMs + everyMs : 0;
    seen = now;
    if (stillMs >= limitMs()) onStall(stillMs);
  }, everyMs).unref();
  return () => clearInterval(timer);
}

export function hungDisk(store: string | undefined, ms: number): IbackupError {
  const disk = store === undefined ? "A disk" : `The disk of the store ${store}`;
  return new IbackupError("STORE_UNAVAILABLE", `${disk} has not answered for ${formatDuration(ms)}.`, {
    hint: "Check the disk and its cable, or the server that shares it.",
  });
}

/** Node.js waits for every thread as it exits, so one that hangs would keep the process for good. */
export function exitPastThreads(code: number): void {
  try {
    createRequire(import.meta.url)("koffi")
      .load(null)
      .func("void _exit(int)")(code);
  } finally {
    process.kill(process.pid, "SIGKILL");
  }
}
