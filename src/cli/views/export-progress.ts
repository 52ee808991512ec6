import { formatCount, formatNumber } from "../../core/units.js";
import type { ExportOptions } from "../../messages/export/types.js";
import { Progress } from "../terminal/progress.js";

const LABELS = {
  messages: "Exporting",
  copying: "Copying attachments",
  converting: "Converting",
  printing: "Printing",
};

/** A bar for each step of an export, since the pace of one says nothing of the next. */
export class ExportProgress {
  #step: keyof typeof LABELS = "messages";
  #bar = new Progress(LABELS.messages);

  readonly update: ExportOptions["onProgress"] = ({ messages, total, media, printing }) => {
    const step = printing === undefined ? (media?.step ?? "messages") : "printing";
    if (step !== this.#step) {
      this.#step = step;
      this.#bar = new Progress(LABELS[step]);
    }
    // The browser says nothing until it is done.
    if (printing !== undefined) return this.#bar.update({ detail: formatCount(printing, "message") });
    const detail =
      media?.step === "converting"
        ? `${formatNumber(media.done)} of ${formatCount(media.total, "file")}`
        : formatCount(media?.done ?? messages, "message");
    this.#bar.update({ fraction: media?.fraction ?? messages / total, detail });
  };

  stop(): void {
    this.#bar.stop();
  }
}
