import { onAbort } from "../../core/abort.js";
import { EXIT_CODES } from "../exit-codes.js";

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;
/** A job that is stuck, on a dead network share for example, is ended after this long. */
const GRACE_MS = 8000;

let controller: AbortController | undefined;

/** Aborts on Ctrl-C or SIGTERM, so that a job can stop cleanly. A second signal ends the process at once. */
export function interruptSignal(): AbortSignal {
  if (controller) return controller.signal;
  const created = new AbortController();
  const exit = (): never => process.exit(EXIT_CODES.CANCELLED);
  // Node.js undoes what `nohup` did, so a job that has no terminal to lose ignores the hang-up itself.
  const onTerminal = process.stdout.isTTY || process.stderr.isTTY;
  for (const name of SIGNALS) {
    process.on(name, () => {
      if (name === "SIGHUP" && !onTerminal) return;
      if (created.signal.aborted) exit();
      setTimeout(exit, GRACE_MS).unref();
      created.abort();
    });
  }
  controller = created;
  return created.signal;
}

/** For a command that runs until Ctrl-C, which is then its normal end. */
export function untilInterrupted(): Promise<void> {
  return new Promise((resolve) => onAbort(interruptSignal(), () => resolve()));
}
