import { createRequire } from "node:module";
import { formatBytes } from "../../core/units.js";
import { note, oneLine } from "./output.js";

const REDRAW_MS = 100;
const PLAIN_LINE_MS = 30_000;
const RATE_WINDOW_MS = 5000;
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
  #shownAt = this.#onTerminal ? 0 : Date.now();
  #samples: { at: number; bytes: number }[] = [];

  constructor(label: string) {
    this.#label = label;
  }

  update({ fraction, bytes, detail }: ProgressState): void {
    const now = Date.now();
    if (this.#samples.length === 0) this.#samples.push({ at: now, bytes: bytes ?? 0 });
    if (now - this.#shownAt < (this.#onTerminal ? REDRAW_MS : PLAIN_LINE_MS)) return;
    this.#shownAt = now;
    const share = fraction === undefined ? undefined : Math.min(1, Math.max(0, fraction));
    const parts = [
      this.#label,
      share !== undefined && this.#onTerminal && drawBar(share),
      share !== undefined && `${Math.floor(share * 100)}%`,
      bytes !== undefined && `${formatBytes(bytes)}  ${formatBytes(this.#rate(now, bytes))}/s`,
      detail,
    ];
    const line = oneLine(parts.filter(Boolean).join("  "));
    if (this.#onTerminal)
      process.stderr.write(`\r\x1b[K${line.slice(0, (process.stderr.columns || 80) - 1)}`);
    else note(line);
  }

  /** Clears the bar. */
  stop(): void {
    if (this.#onTerminal) process.stderr.write("\r\x1b[K");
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
