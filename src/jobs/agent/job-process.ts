// The process in which one of the agent's jobs on the store runs. Unlike a thread, it can be ended when a disk hangs.
import { watchDiskCalls } from "../../core/disk-watch.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { JobEvent } from "../events.js";
import { type Jobs, storeJobs } from "./store-jobs.js";

const PULSE_EVERY_MS = 100;

export type Request = { job: keyof Jobs; args: unknown[] } | "cancel";
export type Report =
  | "alive"
  | { event: JobEvent }
  | { value: unknown }
  | { error: Pick<ReturnType<typeof toIbackupError>, "code" | "message" | "hint" | "details"> };

const send = (report: Report): void => void process.send?.(report, () => {});

let pulsedAt = Number.NEGATIVE_INFINITY;
function pulse(): void {
  if (performance.now() - pulsedAt < PULSE_EVERY_MS / 2) return;
  pulsedAt = performance.now();
  send("alive");
}
watchDiskCalls(pulse);
setInterval(pulse, PULSE_EVERY_MS);
pulse();

const stop = new AbortController();
const jobs = storeJobs({
  signal: stop.signal,
  onEvent: (event) => event.event === "progress" || send({ event }),
});
// A terminal and systemd signal every process of the agent, which stops its jobs itself.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
process.on("disconnect", () => process.kill(process.pid, "SIGKILL"));
process.on("message", async (request: Request) => {
  if (request === "cancel") return stop.abort();
  try {
    send({ value: await Reflect.apply(jobs[request.job], jobs, request.args) });
  } catch (thrown) {
    const { code, message, hint, details } = toIbackupError(thrown);
    send({ error: { code, message, hint, details } });
  }
});
