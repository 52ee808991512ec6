import type { Channel } from "../wire/channel.js";
import { frame } from "../wire/channel.js";
import { encodeBinary } from "../wire/encode-binary.js";
import { JobFailure } from "./failure.js";
import type { Action, Faults, Point } from "./faults.js";

export interface Step {
  name: string;
  firstPoint: number;
  points: number;
}

export interface Strike {
  action: Action;
  point: Point;
}

/** What an owner can do to a phone in mid-job. */
export interface Handled {
  unplug(): void;
  cancel(): void;
}

/** Where a job stands: it counts the points as they pass, and carries out the faults that strike there. */
export class Course {
  readonly steps: Step[] = [];
  points = 0;
  /** During an upload: reads that many of the files that have yet to leave. */
  readAhead: ((count: number) => void) | undefined;
  readonly #phone: Handled;
  readonly #faults: Faults;
  readonly #channel: Channel;
  #step: Step = { name: "start", firstPoint: 0, points: 0 };
  /** An error that struck in mid-file waits for the next message, as the stream must end first. */
  #failure: JobFailure | undefined;

  constructor(phone: Handled, faults: Faults, channel: Channel) {
    this.#faults = faults;
    this.#phone = phone;
    this.#channel = channel;
  }

  begin(name: string): void {
    this.#step = { name, firstPoint: this.points, points: 0 };
  }

  /** Passes a point, and tells what strikes there. */
  pass(message: string, path?: string): Strike | undefined {
    if (this.#step.points++ === 0) this.steps.push(this.#step);
    const index = this.points++;
    if (this.#faults.pending === 0) return undefined;
    const point = { index, step: this.#step.name, message, path };
    const fault = this.#faults.take(point);
    if (fault?.undelivered) this.readAhead?.(fault.undelivered);
    return fault && { action: fault.action, point };
  }

  async beforeMessage(message: string): Promise<void> {
    const strike = this.#failure ? undefined : this.pass(message);
    if (strike) await this.suffer(strike);
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure;
  }

  async suffer({ action, point }: Strike): Promise<void> {
    const channel = this.#channel;
    if (typeof action === "function") return channel.until(Promise.resolve(action(point)));
    if (typeof action === "object") {
      if ("silenceMs" in action) return channel.pause(action.silenceMs);
      this.#failure = new JobFailure(action.error, action.description ?? "Simulated failure");
      return;
    }
    if (action === "unplug") this.#phone.unplug();
    if (action === "cancel") this.#phone.cancel();
    if (action === "disconnect" && point.path === undefined) {
      await channel.write(frame(encodeBinary(["DLMessageDisconnect", "Simulated disconnect"])));
    }
    if (action === "malformed" || action === "oversized" || action === "stall")
      await channel.sabotage(action);
    else await channel.sabotage(action === "cancel" ? "stall" : "drop");
  }
}
