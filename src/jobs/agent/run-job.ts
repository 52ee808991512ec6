import { onAbort } from "../../core/abort.js";
import { throwIfCancelled } from "../../core/errors.js";
import { ProcessClient, type ProcessOptions } from "../../core/process.js";
import type { JobEvent, JobOptions } from "../events.js";
import type { Jobs } from "./store-jobs.js";

/** A job that was cancelled gets this long to save what it has. Ending it anywhere is safe. */
const WIND_DOWN_MS = 2500;

export type JobProcess = ProcessClient<Jobs, JobEvent>;

export const startJobProcess = (options: ProcessOptions<JobEvent>): JobProcess =>
  new ProcessClient("jobs/agent/job-process.js", options);

/** Runs a job on the store in a process of its own, so that no disk can block this one. */
export async function runJob<Name extends keyof Jobs>(
  job: Name,
  args: Parameters<Jobs[Name]>,
  { signal, ...options }: ProcessOptions<JobEvent> & JobOptions,
): Promise<Awaited<ReturnType<Jobs[Name]>>> {
  throwIfCancelled(signal);
  const child = startJobProcess(options);
  const result = child.call(job, ...args);
  const stopWatching = onAbort(signal, (reason) => {
    child.cancel();
    setTimeout(() => child.stop(reason), WIND_DOWN_MS).unref();
  });
  return result.finally(() => {
    stopWatching();
    child.stop();
  });
}
