// System calls that Node.js lacks, reached through the optional koffi package. Each caller has a fallback.
import { createRequire } from "node:module";
import { tracer } from "../../core/trace.js";

const AT_FDCWD = -100;
/** Linux's RENAME_EXCHANGE and macOS's RENAME_SWAP have the same value. */
const RENAME_EXCHANGE = 2;
const SYNC_VOLUME_FULLY_AND_WAIT = 3;

interface Koffi {
  load(library: null): { func(prototype: string): (...args: (string | number)[]) => number };
}

const trace = tracer("store");

function succeeds(prototype: string, ...args: (string | number)[]): boolean {
  try {
    const koffi: Koffi = createRequire(import.meta.url)("koffi");
    return koffi.load(null).func(prototype)(...args) === 0;
  } catch (error) {
    trace("%s is not available: %s", prototype, error);
    return false;
  }
}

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
