import { Pacer } from "../core/pacer.js";
import type { Entry } from "./entry.js";

/** How far a job that reads a backup has come. The totals are estimates. */
export interface ReadProgress {
  files: number;
  totalFiles: number;
  bytes: number;
  totalBytes: number;
}

export interface JobOptions {
  signal?: AbortSignal | undefined;
  onProgress?: ((progress: ReadProgress) => void) | undefined;
}

/** Counts a job's work, reports it, and keeps the job open to cancellation. */
export class JobMeter extends Pacer {
  readonly progress: ReadProgress = { files: 0, totalFiles: 0, bytes: 0, totalBytes: 0 };
  readonly #onProgress: JobOptions["onProgress"];

  constructor({ signal, onProgress }: JobOptions) {
    super(signal);
    this.#onProgress = onProgress;
  }

  expect(bytes: number): void {
    this.progress.totalFiles++;
    this.progress.totalBytes += bytes;
  }

  /** Skipped when nobody watches, since it takes a pass over the manifest. */
  async expectFiles(entries: Iterable<Entry>): Promise<void> {
    if (!this.#onProgress) return;
    for (const entry of entries) {
      if (entry.type === "file") this.expect(entry.size);
      await this.breathe();
    }
  }

  addBytes(count: number): Promise<void> {
    this.progress.bytes += count;
    return this.#report();
  }

  addFile(): Promise<void> {
    this.progress.files++;
    return this.#report();
  }

  #report(): Promise<void> {
    this.#onProgress?.({ ...this.progress });
    return this.breathe();
  }
}
