import { createRequire } from "node:module";
import { IbackupError } from "../../../core/errors.js";
import { WorkerClient } from "../../../core/worker.js";
import type { HeicApi } from "./heic-worker.js";

/** Converts in a worker, since one photo blocks a thread for seconds. */
export class HeicConverter {
  #worker: WorkerClient<HeicApi> | undefined;

  constructor() {
    try {
      createRequire(import.meta.url).resolve("heic-convert");
    } catch (cause) {
      throw new IbackupError("UNSUPPORTED", "Converting HEIC needs the optional package heic-convert.", {
        hint: "Install ibackup again with its optional packages, or export without converting.",
        cause,
      });
    }
  }

  async convert(path: string, format: "JPEG" | "PNG"): Promise<Uint8Array> {
    this.#worker ??= new WorkerClient("messages/export/attachments/heic-worker.js");
    try {
      return await this.#worker.call("convert", [path, format]);
    } catch (error) {
      // A damaged picture can leave the decoder unusable.
      await this.stop();
      throw error;
    }
  }

  async stop(): Promise<void> {
    await this.#worker?.stop();
    this.#worker = undefined;
  }
}
