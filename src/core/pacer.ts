import { setImmediate } from "node:timers/promises";
import { throwIfCancelled } from "./errors.js";

const TURN_MS = 25;

/** Lets a long loop of synchronous work give signals, timers and sockets their turn. */
export class Pacer {
  readonly #signal: AbortSignal | undefined;
  #turnStartedAt = performance.now();

  constructor(signal?: AbortSignal) {
    this.#signal = signal;
  }

  /** Await this on every round. It waits only now and then, and throws CANCELLED once the signal aborts. */
  async breathe(): Promise<void> {
    if (performance.now() - this.#turnStartedAt >= TURN_MS) {
      await setImmediate();
      this.#turnStartedAt = performance.now();
    }
    throwIfCancelled(this.#signal);
  }
}
