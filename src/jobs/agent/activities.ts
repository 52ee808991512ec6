import { EventEmitter } from "node:events";
import { canonicalUdid } from "../../core/device-id.js";
import { type ErrorCode, IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { JobEvent, JobState } from "../events.js";

export const ACTIVITY_KINDS = ["backup", "pairing", "check"] as const;
export type ActivityKind = (typeof ACTIVITY_KINDS)[number];

export interface Outcome {
  ok: boolean;
  /** Whole sentences. */
  lines: string[];
  code?: ErrorCode;
}

/** A job on one phone, running or ended. */
export interface Activity {
  udid: string;
  kind: ActivityKind;
  state: JobState | "starting" | "stopping";
  /** Null while nobody can tell. */
  progress: { percent: number; bytes: number; files: number } | null;
  outcome: (Outcome & { date: Date }) | null;
}

interface Job {
  activity: Activity;
  stop: AbortController;
  ended: Promise<unknown>;
}

export interface Watched {
  signal: AbortSignal;
  onEvent(event: JobEvent): void;
}

/** From here on the backup is made. Cutting it short would report a failure, and skip the hook that copies it. */
export const canCancel = ({ state }: Activity): boolean => state !== "publishing" && state !== "indexing";

/** Keeps each phone's latest job of each kind, so that people can follow and cancel it. */
export class Activities extends EventEmitter<{ progress: [Activity]; change: [Activity] }> {
  readonly #latest = new Map<string, Job>();

  latest(udid: string, kind: ActivityKind): Activity | undefined {
    return this.#latest.get(keyOf(udid, kind))?.activity;
  }

  /** Throws STORE_LOCKED at once if such a job is running. */
  run(udid: string, kind: ActivityKind, work: (job: Watched) => Promise<Outcome>): Promise<Outcome> {
    if (this.latest(udid, kind)?.outcome === null) {
      throw new IbackupError("STORE_LOCKED", `A ${kind} of this phone is already running.`, {
        hint: "Wait for it to end, or cancel it.",
      });
    }
    const activity: Activity = { udid, kind, state: "starting", progress: null, outcome: null };
    const stop = new AbortController();
    const result = work({ signal: stop.signal, onEvent: (event) => this.#follow(activity, event) });
    const ended = result
      .catch((thrown: unknown): Outcome => {
        const { message, hint = [], code } = toIbackupError(thrown);
        return { ok: false, lines: [message, hint].flat(), code };
      })
      .then((outcome) => this.#change(activity, { outcome: { ...outcome, date: new Date() } }));
    this.#latest.set(keyOf(udid, kind), { activity, stop, ended });
    this.emit("change", activity);
    return result;
  }

  cancel(udid: string, kind: ActivityKind): void {
    const job = this.#latest.get(keyOf(udid, kind));
    if (job && canCancel(job.activity)) this.#stop(job);
  }

  async cancelAll(): Promise<void> {
    const all = [...this.#latest.values()];
    for (const job of all) this.#stop(job);
    await Promise.all(all.map(({ ended }) => ended));
  }

  #stop({ activity, stop }: Job): void {
    if (activity.outcome) return;
    this.#change(activity, { state: "stopping" });
    stop.abort();
  }

  #follow(activity: Activity, event: JobEvent): void {
    if (activity.state === "stopping") return;
    if (event.event === "state") this.#change(activity, { state: event.state, progress: null });
    if (event.event !== "progress") return;
    const { percent, bytes, files } = event;
    activity.progress = { percent, bytes, files };
    this.emit("progress", activity);
  }

  #change(activity: Activity, change: Partial<Activity>): void {
    this.emit("change", Object.assign(activity, change));
  }
}

const keyOf = (udid: string, kind: ActivityKind): string => `${kind} ${canonicalUdid(udid)}`;
