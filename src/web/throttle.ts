const MOST_KEYS = 10_000;

/** Counts each client's tries within a sliding stretch of time. */
export class Throttle {
  readonly #most: number;
  readonly #withinMs: number;
  /** When each client last made each of its tries. */
  readonly #tries = new Map<string, Map<unknown, number>>();

  constructor(most: number, withinMs: number) {
    this.#most = most;
    this.#withinMs = withinMs;
  }

  /** 0 if the client may try now. */
  secondsToWait(client: string): number {
    const tries = this.#tries.get(client) ?? new Map<unknown, number>();
    const since = performance.now() - this.#withinMs;
    for (const [attempt, at] of tries) if (at <= since) tries.delete(attempt);
    return tries.size < this.#most ? 0 : Math.ceil((Math.min(...tries.values()) - since) / 1000);
  }

  /** The same attempt counts once. Gives the function that takes it back. */
  count(client: string, attempt: unknown = Symbol()): () => void {
    const tries = this.#tries.get(client) ?? new Map<unknown, number>();
    this.#tries.delete(client);
    this.#tries.set(client, tries.set(attempt, performance.now()));
    const [oldest = ""] = this.#tries.keys();
    if (this.#tries.size > MOST_KEYS) this.#tries.delete(oldest);
    return () => void tries.delete(attempt);
  }
}
