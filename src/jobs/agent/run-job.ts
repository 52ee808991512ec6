import { fork } from "node:child_process";
import { createRequire } from "node:module";
import { onAbort } from "../../core/abort.js";
import { hungDisk, watchProgress } from "../../core/disk-watch.js";
import { cancellation, IbackupError, throwIfCancelled } from "../../core/errors.js";
import type { JobOptions } from "../events.js";
import type { Report, Request } from "./job-process.js";
import type { Jobs } from "./store-jobs.js";

/** Long enough for a disk to spin up. */
const LOOK_TIMEOUT_MS = 30_000;
/** A job that was cancelled gets this long to save what it has. Ending it anywhere is safe. */
const WIND_DOWN_MS = 2500;

export interface RunOptions extends JobOptions {
  /** For the error if its disk hangs. */
  store: string | undefined;
  /** How long one call may wait for the disk. */
  diskTimeoutMs?: number | undefined;
}

/** Runs a job on the store in a process of its own, so that no disk can block this one. */
export async function runJob<Name extends keyof Jobs>(
  job: Name,
  args: Parameters<Jobs[Name]>,
  { store, diskTimeoutMs = LOOK_TIMEOUT_MS, signal, onEvent }: RunOptions,
): Promise<Awaited<ReturnType<Jobs[Name]>>> {
  throwIfCancelled(signal);
  const file = createRequire(import.meta.url).resolve("#built/src/jobs/agent/job-process.js");
  const child = fork(file, {
    execArgv: [],
    serialization: "advanced",
    stdio: ["ignore", "ignore", "inherit", "ipc"],
  });
  const send = (request: Request): void => void child.send(request, () => {});
  const cleanUps: (() => void)[] = [];
  try {
    return await new Promise<never>((resolve, reject) => {
      let reports = 0;
      child.on("error", reject).on("close", (code, killedBy) => {
        const message = `The process that works on the store ended with ${killedBy ?? `exit code ${code}`}.`;
        reject(new IbackupError("INTERNAL", message, { hint: "Check that the computer has enough memory." }));
      });
      child.on("message", (report: Report) => {
        reports++;
        if (report === "alive") return;
        if ("event" in report) onEvent?.(report.event);
        else if ("value" in report) resolve(report.value as never);
        else reject(new IbackupError(report.error.code, report.error.message, report.error));
      });
      send({ job, args });
      cleanUps.push(
        watchProgress(
          () => reports,
          () => (reports === 0 ? Math.max(diskTimeoutMs, LOOK_TIMEOUT_MS) : diskTimeoutMs),
          (ms) => reject(hungDisk(store, ms)),
        ),
        onAbort(signal, () => {
          send("cancel");
          setTimeout(() => reject(cancellation(signal)), WIND_DOWN_MS).unref();
        }),
      );
    });
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
    // Not waited for: a process can be beyond killing until its disk answers.
    child.kill("SIGKILL");
    child.channel?.unref();
    child.unref();
  }
}
