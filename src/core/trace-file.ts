import { closeSync, openSync } from "node:fs";
import { PRIVATE_FILE, writeFully } from "./files.js";
import { toIbackupError } from "./system-errors.js";

const EXACT = { lines: 1000, writeAfterMs: 60_000 };
const COARSE_WRITE_AFTER_MS = 5 * 60_000;

type Numbers = Record<string, number | undefined>;

interface Line {
  ms: number;
  event: string;
  code: number | undefined;
  count: number;
  lastMs: number;
  totals: Numbers;
}

/** A word from the phone may go into a trace only if it is one that we know. */
export const knownWord = (word: string, known: readonly string[]): string =>
  known.includes(word) ? word : "other";

/**
 * The file of `--trace`, which is meant to be sent to strangers. An event that repeats takes one line.
 * In a very long trace so do events that take turns, so that its size never follows the number of files.
 */
export class TraceFile {
  readonly #startedAt = performance.now();
  readonly #onFailure: (error: unknown) => void;
  readonly #seen = new Set<string>();
  readonly #pending = new Map<string, Line>();
  #fd: number | undefined;
  #written = 0;
  #timer: NodeJS.Timeout | undefined;

  /** Throws unless it can make a new file. A later failure ends only the trace. */
  constructor(path: string, onFailure: (error: Error) => void) {
    this.#onFailure = (error) => onFailure(toIbackupError(error, path));
    try {
      this.#fd = openSync(path, "wx", PRIVATE_FILE);
    } catch (error) {
      throw toIbackupError(error, path);
    }
  }

  /** `event` is made of this program's own words, and never of text from the phone, the user or an error. */
  add(event: string, code?: number, totals: Numbers = {}): void {
    const ms = Math.round(performance.now() - this.#startedAt);
    const key = `${event} ${code}`;
    const coarse = this.#written >= EXACT.lines;
    if (!(coarse ? this.#seen : this.#pending).has(key)) this.#write();
    const line = this.#pending.get(key) ?? { ms, event, code, count: 0, lastMs: ms, totals: {} };
    this.#pending.set(key, line);
    this.#seen.add(key);
    line.count++;
    line.lastMs = ms;
    for (const [name, amount] of Object.entries(totals)) {
      if (amount) line.totals[name] = (line.totals[name] ?? 0) + amount;
    }
    this.#timer ??= setTimeout(
      () => this.#write(),
      coarse ? COARSE_WRITE_AFTER_MS : EXACT.writeAfterMs,
    ).unref();
  }

  close(): void {
    this.#write();
    this.#use((fd) => {
      this.#fd = undefined;
      closeSync(fd);
    });
  }

  #write(): void {
    const lines = [...this.#pending.values()].map(({ count, lastMs, totals, ...line }) => {
      const rounded = Object.entries(totals).map(([name, total = 0]) => [name, Math.round(total)]);
      return `${JSON.stringify({ ...line, ...(count > 1 && { count, lastMs }), ...Object.fromEntries(rounded) })}\n`;
    });
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#pending.clear();
    this.#written += lines.length;
    this.#use((fd) => writeFully(fd, Buffer.from(lines.join(""))));
  }

  #use(work: (fd: number) => void): void {
    try {
      if (this.#fd !== undefined) work(this.#fd);
    } catch (error) {
      this.#fd = undefined;
      this.#onFailure(error);
    }
  }
}
