import { WorkerClient } from "../../../core/worker.js";
import type { Chat, Message } from "../../model/index.js";
import type { Placements } from "./context.js";
import type { Faces } from "./faces.js";
import { pack } from "./packed-message.js";
import type { RenderWorker } from "./render-worker.js";
import type { RenderedSite, SiteFile } from "./renderer.js";

/** Enough that neither thread waits for the other, and few enough to keep memory flat. */
const MOST_STEPS_AHEAD = 32;

/** A `Renderer` in a worker, so that the next messages are read meanwhile. Files come some steps later, in the same order. */
export class ThreadedRenderer {
  readonly #worker = new WorkerClient<RenderWorker>("messages/export/html/render-worker.js");
  readonly #steps: Promise<SiteFile[]>[] = [];

  constructor(timeZone: string | undefined) {
    this.#queue(this.#worker.call("open", [timeZone]));
  }

  begin(chat: Chat, faces: Faces, path: string): Promise<SiteFile[]> {
    this.#queue(this.#worker.call("begin", [chat, faces, path]));
    return this.#takeOverdue();
  }

  add(batch: readonly Message[], placements: Placements): Promise<SiteFile[]> {
    this.#queue(this.#worker.call("add", [batch.map(pack), placements]));
    return this.#takeOverdue();
  }

  async finish(): Promise<RenderedSite> {
    const earlier = await Promise.all(this.#steps.splice(0));
    const site = await this.#worker.call("finish", []);
    return { ...site, files: [...earlier.flat(), ...site.files] };
  }

  stop(): Promise<void> {
    return this.#worker.stop();
  }

  #queue(step: Promise<SiteFile[]>): void {
    // A failure is thrown when the step's turn comes, and must not end the process before.
    step.catch(() => {});
    this.#steps.push(step);
  }

  async #takeOverdue(): Promise<SiteFile[]> {
    return (this.#steps.length > MOST_STEPS_AHEAD && this.#steps.shift()) || [];
  }
}
