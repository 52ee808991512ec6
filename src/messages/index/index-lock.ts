import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { hasCode, throwIfCancelled } from "../../core/errors.js";
import type { PhoneLayout } from "../../store/layout.js";
import { lockPhone } from "../../store/lock.js";
import { busy, LONG_WAIT_MS } from "./index-file.js";

const RETRY_MS = 50;

export const indexLockPath = ({ state }: PhoneLayout): string => join(state, "messages.lock");

/**
 * Keeps the index and its checksum from other writers and checks, and gives the function that lets go.
 * SQLite's lock on the index would not do: hashing the file closes a descriptor of it, which drops
 * every lock that this process has on it, and repairing replaces the file.
 */
export async function lockIndex(
  layout: PhoneLayout,
  signal?: AbortSignal,
  waitMs = LONG_WAIT_MS,
): Promise<() => void> {
  for (let waited = 0; ; waited += RETRY_MS) {
    throwIfCancelled(signal);
    try {
      return lockPhone({ ...layout, lock: indexLockPath(layout) });
    } catch (error) {
      if (!hasCode(error, "STORE_LOCKED")) throw error;
      if (waited >= waitMs) throw busy(layout.messageIndex, error);
    }
    await sleep(RETRY_MS);
  }
}
