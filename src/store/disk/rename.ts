import { renameSync } from "node:fs";
import { IbackupError } from "../../core/errors.js";
import { errnoOf } from "../../core/system-errors.js";

/** What Windows and its shares answer while a virus scanner, an indexer or a reader has a file in the folder open. */
const IN_USE = ["EPERM", "EBUSY", "EACCES"];
/** The pauses double up to the longest, so this many tries take about 25 seconds. */
const TRIES = 30;
const PAUSE_MS = { first: 10, longest: 1000 };

/** Blocks while another program holds the folder, and then names that as the cause. */
export function renameFolder(from: string, to: string, tries = TRIES): void {
  for (let tried = 1; ; tried++) {
    try {
      return void renameSync(from, to);
    } catch (cause) {
      const errno = errnoOf(cause) ?? "";
      // Elsewhere a local disk means by EACCES just what it says.
      if (!IN_USE.includes(errno) || (errno === "EACCES" && process.platform !== "win32")) throw cause;
      if (tried >= tries) {
        throw new IbackupError(
          "IO_ERROR",
          `${from} cannot be renamed, since another program has something in it open (${errno}).`,
          {
            hint: "Close that program, or keep the virus scanner or sync program out of the store. The next pull finishes what is left, and nothing is lost.",
            details: { errno },
            cause,
          },
        );
      }
    }
    const pauseMs = Math.min(PAUSE_MS.longest, PAUSE_MS.first * 2 ** tried);
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pauseMs);
  }
}
