import { uptime } from "node:os";

/** Both in milliseconds. */
export interface Moment {
  /** The date, which can be set back or forward. */
  wall: number;
  /** For waits: it never jumps, and goes on while the computer sleeps. */
  steady: number;
}

export type Clock = () => Moment;

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;

/** The monotonic clock may stand still in sleep. The system's uptime does not, but can be a second coarse. */
export function systemClock(): Clock {
  const lead = (): number => uptime() * 1000 - performance.now();
  const firstLead = lead();
  let sleptMs = 0;
  return () => {
    sleptMs = Math.max(sleptMs, lead() - firstLead);
    return { wall: Date.now(), steady: performance.now() + sleptMs };
  };
}

/** Lets something be said once a day. */
export class Reminder {
  #saidAt = Number.NEGATIVE_INFINITY;

  take({ steady }: Moment): boolean {
    if (steady - this.#saidAt < DAY_MS) return false;
    this.#saidAt = steady;
    return true;
  }

  reset(): void {
    this.#saidAt = Number.NEGATIVE_INFINITY;
  }
}
