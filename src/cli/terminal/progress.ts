import { createRequire } from "node:module";
import { formatBytes, formatDuration } from "../../core/units.js";
import { note, oneLine } from "./output.js";
import { columnsOf, widthOf } from "./wrap.js";

const REDRAW_MS = 100;
const PLAIN_LINE_MS = 30_000;
const RATE_WINDOW_MS = 5000;
/** An estimate from less than this would only flicker. */
const ESTIMATE_AFTER_MS = 2000;
const BAR = {
  barsize: 20,
  barCompleteString: "█".repeat(20),
  barIncompleteString: "░".repeat(20),
  barGlue: "",
};

export interface ProgressState {
  /** 0 to 1, where it is known. */
  fraction?: number | undefined;
  /** Shown with the current rate. */
  bytes?: number | undefined;
  /** Anything else, such as "1,200 files". */
  detail?: string | undefined;
}

/** Progress on standard error: a bar on a terminal, otherwise a plain line every 30 seconds. */
export class Progress {
  readonly #label: string;
  readonly #onTerminal = process.stderr.isTTY === true;
  #shownAt = this.#onTerminal ? Number.NEGATIVE_INFINITY : performance.now();
  #samples: { at: number; bytes: number }[] = [];
  #start: { at: number; fraction: number } | undefined;

  constructor(label: string) {
    this.#label = label;
  }

  update({ fraction, bytes, detail }: ProgressState): void {
    const now = performance.now();
    if (this.#samples.length === 0) this.#samples.push({ at: now, bytes: bytes ?? 0 });
    if (fraction !== undefined) this.#start ??= { at: now, fraction };
    if (now - this.#shownAt < (this.#onTerminal ? REDRAW_MS : PLAIN_LINE_MS)) return;
    this.#shownAt = now;
    const share = fraction === undefined ? undefined : Math.min(1, Math.max(0, fraction));
    const parts = [
      this.#label,
      share !== undefined && this.#onTerminal && drawBar(share),
      share !== undefined && `${Math.floor(share * 100)}%`,
      share !== undefined && this.#timeLeft(now, share),
      bytes !== undefined && formatBytes(bytes),
      bytes !== undefined && `${formatBytes(this.#rate(now, bytes))}/s`,
      detail,
    ].filter(Boolean);
    const line = (): string => oneLine(parts.join("  "));
    // A line that wraps could not be redrawn, so what matters least goes.
    while (parts.length > 0 && widthOf(line()) >= columnsOf(process.stderr)) parts.pop();
    if (this.#onTerminal) process.stderr.write(`\r\x1b[K${line()}`);
    else note(line());
  }

  /** Clears the bar. */
  stop(): void {
    if (this.#onTerminal) process.stderr.write("\r\x1b[K");
  }

  /** By the pace since the start, and no finer than such a guess deserves. */
  #timeLeft(now: number, share: number): string | undefined {
    const { at, fraction } = this.#start ?? { at: now, fraction: share };
    if (now - at < ESTIMATE_AFTER_MS || share <= fraction || share === 1) return undefined;
    const ms = ((now - at) * (1 - share)) / (share - fraction);
    const step = ms < 60_000 ? 1000 : 60_000;
    return `${formatDuration(Math.ceil(ms / step) * step)} left`;
  }

  #rate(now: number, bytes: number): number {
    while (this.#samples.length > 1 && now - (this.#samples[0]?.at ?? now) > RATE_WINDOW_MS)
      this.#samples.shift();
    const oldest = this.#samples[0] ?? { at: now, bytes };
    this.#samples.push({ at: now, bytes });
    return now > oldest.at ? ((bytes - oldest.bytes) * 1000) / (now - oldest.at) : 0;
  }
}

function drawBar(share: number): string {
  const { Format }: typeof import("cli-progress") = createRequire(import.meta.url)("cli-progress");
  return Format.BarFormat(share, BAR);
}
