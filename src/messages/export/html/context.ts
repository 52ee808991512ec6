import type { TimeZone } from "../../../core/time/time-zone.js";
import type { Attachment } from "../../model/index.js";
import type { Copy } from "../attachments/conversions.js";
import { longDay } from "./dates.js";
import { TO_ROOT } from "./markup.js";

/** What became of the attachments of some messages. */
export type Placements = Map<Attachment, { copy: Copy | undefined; absence: string | undefined }>;

/** What the markup of a message depends on, beyond the message. */
export class RenderContext {
  readonly timeZone: TimeZone;
  /** A conversation on paper is one page at the top of the export, on which nothing plays or unfolds. */
  readonly isPaper: boolean;
  /** The way from the page to the top of the export. */
  readonly root: string;
  /** Of the batch in hand. */
  placements: Placements = new Map();
  /** Every conversation goes through the same days. */
  readonly #dayLabels = new Map<string, string>();

  constructor(timeZone: TimeZone, isPaper = false, root = isPaper ? "" : TO_ROOT) {
    this.timeZone = timeZone;
    this.isPaper = isPaper;
    this.root = root;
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
