import type { ExchangeObserver } from "../../mobilebackup2/exchange.js";
import type { JobEvent, JobState } from "../events.js";

const PROGRESS_EVERY_MS = 100;
/** `<udid>/<name>`: the plists and the manifest, which travel before and after the phone's own files. */
const TOP_LEVEL_FILE = /^[^/]+\/[^/]+$/;
const STAGED_MANIFEST = /\/Manifest\.\w+$/;

/** Turns the traffic of one request into states and progress. */
export class Reporter implements ExchangeObserver {
  bytes = 0;
  files = 0;
  readonly #emit: (event: JobEvent) => void;
  readonly #direction: "in" | "out";
  #state: JobState | undefined;
  #percent = 0;
  #reportedAt = Number.NEGATIVE_INFINITY;
  #heardFromPhone = false;

  /** `direction` is the way that the job's data flows. */
  constructor(direction: "in" | "out", emit: (event: JobEvent) => void = () => {}) {
    this.#direction = direction;
    this.#emit = emit;
  }

  get state(): JobState | undefined {
    return this.#state;
  }

  get heardFromPhone(): boolean {
    return this.#heardFromPhone;
  }

  enter(state: JobState): void {
    if (state === this.#state) return;
    if (this.#transferring) this.#report();
    this.#state = state;
    this.#emit({ event: "state", state });
  }

  /** The passcode prompt is gone, whether or not it was answered. */
  leavePasscode(): void {
    if (this.#state === undefined || this.#state === "waiting-for-passcode") this.enter("preparing");
  }

  onMessage(name: string, percent: number | undefined): void {
    this.#heardFromPhone = true;
    this.leavePasscode();
    if (percent !== undefined) this.#percent = Math.min(100, Math.max(this.#percent, percent));
    if (name.startsWith("DLMessageMove") && this.#transferring) this.enter("finishing");
  }

  onFile(direction: "in" | "out", path: string): void {
    if (direction !== this.#direction || TOP_LEVEL_FILE.test(path)) return;
    if (!STAGED_MANIFEST.test(path)) this.files++;
    this.enter(direction === "in" ? "receiving" : "sending");
  }

  onBytes(direction: "in" | "out", count: number): void {
    if (direction !== this.#direction) return;
    this.bytes += count;
    if (this.#transferring && performance.now() - this.#reportedAt >= PROGRESS_EVERY_MS) this.#report();
  }

  onWarning(message: string): void {
    this.#emit({ event: "warning", message });
  }

  get #transferring(): boolean {
    return this.#state === "receiving" || this.#state === "sending";
  }

  #report(): void {
    this.#reportedAt = performance.now();
    const percent = Math.round(this.#percent * 10) / 10;
    this.#emit({ event: "progress", percent, bytes: this.bytes, files: this.files });
  }
}
