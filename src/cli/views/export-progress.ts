import { formatCount } from "../../core/units.js";
import type { ExportOptions } from "../../messages/export/types.js";
import { Progress } from "../terminal/progress.js";

const LABELS = { messages: "Exporting", copying: "Copying attachments", converting: "Converting" };

/** A bar for each step of an export, since the pace of one says nothing of the next. */
export class ExportProgress {
  #step: keyof typeof LABELS = "messages";
  #bar = new Progress(LABELS.messages);

  readonly update: ExportOptions["onProgress"] = ({ messages, total, media }) => {
    const step = media?.step ?? "messages";
    if (step !== this.#step) {
      this.#step = step;
      this.#bar = new Progress(LABELS[step]);
    }
    const detail =
      media?.step === "converting"
        ? `${media.done.toLocaleString("en-US")} of ${formatCount(media.total, "file")}`
        : formatCount(media?.done ?? messages, "message");
    this.#bar.update({ fraction: media?.fraction ?? messages / total, detail });
  };

  stop(): void {
    this.#bar.stop();
  }
}
