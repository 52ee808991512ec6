import type { Sabotage } from "../wire/channel.js";

/** A place in a job where a fault can strike: before each message, and in the middle of each file. */
export interface Point {
  /** Counted from 0 in each job. */
  index: number;
  step: string;
  /** The name of the message that is about to leave or is under way. */
  message: string;
  /** Set in the middle of a file. */
  path: string | undefined;
}

/** These spoil the upload of one file, which the phone then sends again. */
const FILE_ACTIONS = ["io-error", "send-twice"] as const;

export type Action =
  | Sabotage
  | (typeof FILE_ACTIONS)[number]
  /** A whole file ends with an I/O error frame, and counts as sent. */
  | "io-error-at-end"
  | "unplug"
  /** DLMessageDisconnect without a Response. */
  | "disconnect"
  /** The owner cancels on the phone, which then waits for the host to hang up. */
  | "cancel"
  | { error: number; description?: string }
  | { silenceMs: number }
  | ((point: Point) => unknown);

/** Strikes at the first point that meets all the conditions given. */
export interface Fault {
  action: Action;
  point?: number;
  step?: string;
  /** Only in the middle of a file, or only before a message. */
  midFile?: boolean;
  /** How many matching points pass first. */
  skip?: number;
  /** How often it strikes; once by default. */
  times?: number;
  /** In an upload the link has stalled before: the phone has read this many more files of the batch. */
  undelivered?: number;
}

export class Faults {
  #armed: (Fault & { skip: number; times: number })[] = [];

  /** The faults that have yet to strike. */
  get pending(): number {
    return this.#armed.length;
  }

  arm(fault: Fault): void {
    this.#armed.push({ skip: 0, times: 1, ...fault });
  }

  clear(): void {
    this.#armed = [];
  }

  take(point: Point): Fault | undefined {
    for (const fault of this.#armed) {
      if (!matches(fault, point) || fault.skip-- > 0) continue;
      if (--fault.times <= 0) this.#armed = this.#armed.filter((other) => other !== fault);
      return fault;
    }
    return undefined;
  }
}

function matches({ action, point, step, midFile }: Fault, at: Point): boolean {
  const inFile = at.path !== undefined;
  const needsUpload = action === "io-error-at-end" || FILE_ACTIONS.some((name) => name === action);
  if (needsUpload && !(inFile && at.message === "DLMessageUploadFiles")) return false;
  return (point ?? at.index) === at.index && (step ?? at.step) === at.step && (midFile ?? inFile) === inFile;
}
