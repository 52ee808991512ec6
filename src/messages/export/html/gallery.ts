import type { Message } from "../../model/index.js";
import type { RenderContext } from "./context.js";
import { longMonth, shortDay } from "./dates.js";
import { pathToUrl } from "./markup.js";
import { image, shownPath } from "./media.js";

/** The pictures that were sent in one conversation, by month. Stickers and the previews of links are not among them. */
export class Gallery {
  count = 0;
  readonly #context: RenderContext;
  readonly #months: { label: string; figures: string }[] = [];

  constructor(context: RenderContext) {
    this.#context = context;
  }

  /** `href` leads to the message, and `day` is empty if that is unknown. */
  add({ attachments }: Message, href: string, day: string): void {
    for (const attachment of attachments) {
      const copy = this.#context.copyOf(attachment);
      const picture = !attachment.isSticker && image(this.#context, attachment);
      if (!copy || !picture) continue;
      const label = day ? longMonth(day) : "Date unknown";
      let month = this.#months.at(-1);
      if (month?.label !== label) {
        month = { label, figures: "" };
        this.#months.push(month);
      }
      const file = this.#context.root + pathToUrl(shownPath(copy));
      month.figures +=
        `<figure><a class="photo" href="${file}">${picture}</a>` +
        `<a class="caption" href="${href}" title="Show in the conversation">${day ? shortDay(day) : "Message"}</a></figure>\n`;
      this.count++;
    }
  }

  markup(): string {
    return this.#months.map(({ label, figures }) => `<h2>${label}</h2>\n<div>\n${figures}</div>\n`).join("");
  }
}
