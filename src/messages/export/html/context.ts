import type { TimeZone } from "../../../core/time/time-zone.js";
import type { Attachment } from "../../model/index.js";
import type { Copy } from "../attachments/copier.js";
import { longDay } from "./dates.js";

/** What became of the attachments of some messages. */
export type Placements = Map<Attachment, { copy: Copy | undefined; absence: string | undefined }>;

/** What the markup of a message depends on, beyond the message. */
export class RenderContext {
  readonly timeZone: TimeZone;
  /** Of the batch in hand. */
  placements: Placements = new Map();
  /** Every conversation goes through the same days. */
  readonly #dayLabels = new Map<string, string>();

  constructor(timeZone: TimeZone) {
    this.timeZone = timeZone;
  }

  copyOf(attachment: Attachment): Copy | undefined {
    return this.placements.get(attachment)?.copy;
  }

  absenceOf(attachment: Attachment): string | undefined {
    return this.placements.get(attachment)?.absence;
  }

  dayLabel(day: string): string {
    let label = this.#dayLabels.get(day);
    if (label === undefined) {
      label = longDay(day);
      this.#dayLabels.set(day, label);
    }
    return label;
  }
}
