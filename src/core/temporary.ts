import { createHash } from "node:crypto";
import { lstatSync, mkdtempSync } from "node:fs";
import { hostname, tmpdir } from "node:os";
import { join } from "node:path";
import { isMainThread } from "node:worker_threads";
import { namesIn, removeTree } from "./files.js";
import { errnoOf } from "./system-errors.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** Names the host, because a process id means nothing to another container that shares the folder. */
const PREFIX = `ibackup-${createHash("sha256").update(hostname()).digest("hex").slice(0, 8)}-`;

const live = new Set<string>();
let swept = false;

export interface TemporaryFolder {
  path: string;
  /** Can be called again. What cannot be removed yet, such as an open file on Windows, is tried again at exit. */
  remove(): void;
}

/**
 * A new folder that only this user can open. It is removed at the latest when the process exits or a
 * signal ends it. What `kill -9` or a terminated worker leaves goes when a later process makes one.
 * Signals are handled between turns of the event loop, so long loops must yield while one exists.
 */
export function createTemporaryFolder(): TemporaryFolder {
  if (!swept) sweepLeftovers();
  swept = true;
  if (live.size === 0) watchExit();
  try {
    const path = mkdtempSync(join(tmpdir(), `${PREFIX}${process.pid}-`));
    live.add(path);
    return { path, remove: () => remove(path) };
  } finally {
    if (live.size === 0) unwatchExit();
  }
}

function remove(path: string): void {
  if (!live.has(path) || !succeeds(() => removeTree(path))) return;
  live.delete(path);
  if (live.size === 0) unwatchExit();
}

function removeAll(): void {
  for (const path of live) remove(path);
}

function watchExit(): void {
  process.on("exit", removeAll);
  if (isMainThread) for (const signal of SIGNALS) process.prependListener(signal, onSignal);
}

function unwatchExit(): void {
  process.off("exit", removeAll);
  for (const signal of SIGNALS) process.off(signal, onSignal);
}

/** Ends the process only if the signal would have done so without this listener. */
function onSignal(signal: NodeJS.Signals): void {
  // Stepping aside lets other listeners that ask "am I the only one?" get the answer they would have had.
  process.off(signal, onSignal);
  if (process.listenerCount(signal) === 0) {
    removeAll();
    process.kill(process.pid, signal);
  } else {
    process.nextTick(() => {
      if (live.size > 0) process.off(signal, onSignal).prependListener(signal, onSignal);
    });
  }
}

/** Removes the folders of processes that were killed. */
export function sweepLeftovers(parent = tmpdir()): void {
  succeeds(() => {
    for (const name of namesIn(parent)) {
      const pid = name.startsWith(PREFIX) && /^(\d+)-\w{6}$/.exec(name.slice(PREFIX.length))?.[1];
      if (!pid || isRunning(Number(pid))) continue;
      const path = join(parent, name);
      succeeds(() => {
        if (!process.getuid || lstatSync(path).uid === process.getuid()) removeTree(path);
      });
    }
  });
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errnoOf(error) !== "ESRCH";
  }
}

/** Tidying up must never fail the job that it follows. */
function succeeds(tidy: () => void): boolean {
  try {
    tidy();
    return true;
  } catch {
    return false;
  }
}
