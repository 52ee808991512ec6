// The process in which jobs on the store run for the agent, `status` and the web page.
import { serveParent } from "../../core/process.js";
import type { JobEvent } from "../events.js";
import { storeJobs } from "./store-jobs.js";

const PROGRESS_EVERY_MS = 250;

let progressAt = Number.NEGATIVE_INFINITY;

serveParent(
  (signal, tell: (event: JobEvent) => void) =>
    storeJobs({
      signal,
      onEvent(event) {
        if (event.event === "progress") {
          if (performance.now() - progressAt < PROGRESS_EVERY_MS) return;
          progressAt = performance.now();
        }
        tell(event);
      },
    }),
  () => process.kill(process.pid, "SIGKILL"),
);
