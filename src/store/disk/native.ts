// System calls that Node.js lacks, reached through the optional koffi package. Each caller has a fallback.
import { createRequire } from "node:module";
import { tracer } from "../../core/trace.js";

const AT_FDCWD = -100;
/** Linux's RENAME_EXCHANGE and macOS's RENAME_SWAP have the same value. */
const RENAME_EXCHANGE = 2;
const SYNC_VOLUME_FULLY_AND_WAIT = 3;

type Native = (...args: (string | number | Buffer)[]) => number | undefined;

const trace = tracer("store");
const loaded = new Map<string, Native>();

/** One that is not available gives nothing. */
function load(prototype: string): Native {
  try {
    return createRequire(import.meta.url)("koffi")
      .load(null)
      .func(prototype);
  } catch (error) {
    trace("%s is not available: %s", prototype, error);
    return () => undefined;
  }
}

function call(prototype: string, ...args: Parameters<Native>): number | undefined {
  const native = loaded.get(prototype) ?? load(prototype);
  loaded.set(prototype, native);
  return native(...args);
}

const succeeds = (prototype: string, ...args: Parameters<Native>): boolean => call(prototype, ...args) === 0;

/** Linux: fills `block` with an open folder's next entries. Gives their bytes, 0 at the end, and -1 on failure. */
export const readEntries = (fd: number, block: Buffer): number =>
  call("long getdents64(int, void *, size_t)", fd, block, block.length) ?? -1;

/** Linux: whether a write to the disk has failed since `fd` was opened. It flushes the disk. */
export const hasLostWrite = (fd: number): boolean => call("int syncfs(int)", fd) === -1;

/** Swaps two folders in one step, so that neither name is ever missing. False where that cannot be done. */
export function exchangeFolders(a: string, b: string): boolean {
  if (process.platform === "darwin") {
    return succeeds("int renamex_np(const char *, const char *, unsigned int)", a, b, RENAME_EXCHANGE);
  }
  const prototype = "int renameat2(int, const char *, int, const char *, unsigned int)";
  return process.platform === "linux" && succeeds(prototype, AT_FDCWD, a, AT_FDCWD, b, RENAME_EXCHANGE);
}

export function flushMacVolume(path: string): boolean {
  return succeeds("int sync_volume_np(const char *, int)", path, SYNC_VOLUME_FULLY_AND_WAIT);
}
