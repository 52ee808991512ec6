import type { Chat, Message } from "../../model/index.js";
import { excerpt } from "../notes.js";
import type { RenderContext } from "./context.js";
import type { Faces } from "./faces.js";
import { Gallery } from "./gallery.js";
import { define, pathToUrl } from "./markup.js";
import { type ChatEntry, GALLERY_NAME, galleryPage, type Place, pageBottom, pageTop } from "./pages.js";
import type { TextBuffer } from "./text-buffer.js";
import { PAGE_SIZE, Transcript } from "./transcript.js";

const PREVIEW_LENGTH = 120;

export type SaveFile = (path: string, content: string | Uint8Array) => void;

/** Cuts one conversation into pages. */
export class ConversationPages {
  readonly #context: RenderContext;
  readonly #place: Place;
  readonly #path: string;
  readonly #save: SaveFile;
  readonly #transcript: Transcript;
  readonly #gallery: Gallery;
  readonly #page: TextBuffer;
  #last: Message | undefined;

  /** `page` is empty, and is left so by `finish`. */
  constructor(
    context: RenderContext,
    chat: Chat,
    faces: Faces,
    path: string,
    page: TextBuffer,
    save: SaveFile,
  ) {
    this.#context = context;
    this.#place = { chat, url: pathToUrl(path), photo: faces.chat };
    this.#path = path;
    this.#save = save;
    this.#transcript = new Transcript(context, chat, faces);
    this.#gallery = new Gallery(context);
    this.#page = page;
    this.#beginPage(1);
  }

  /** Gives the number of the batch's first message, and the day of each. */
  add(batch: readonly Message[]): { first: number; days: string[] } {
    const transcript = this.#transcript;
    const first = transcript.count + 1;
    const days: string[] = [];
    let html = "";
    for (const message of batch) {
      if (this.#last && transcript.count % PAGE_SIZE === 0) {
        this.#page.append(html);
        html = "";
        this.#endPage(transcript.page + 1);
        this.#beginPage(transcript.page + 1);
      }
      html += transcript.add(message);
      if (message.attachments.length > 0) this.#gallery.add(message, transcript.href, transcript.day);
      days.push(transcript.day);
      this.#last = message;
    }
    // Kept as bytes between batches, since the garbage collector would copy every piece of a string.
    this.#page.append(html);
    return { first, days };
  }

  finish(): ChatEntry {
    this.#endPage(undefined);
    const { page: pages, days, threads, day: lastDay } = this.#transcript;
    const pictures = this.#gallery.count;
    this.#save(`${this.#path}/outline.js`, define("conversationOutline", { pages, days, threads, pictures }));
    if (pictures > 0)
      this.#save(
        `${this.#path}/${GALLERY_NAME}`,
        galleryPage(this.#place, pages, pictures, this.#gallery.markup()),
      );
    const preview = this.#last ? excerpt(this.#last, PREVIEW_LENGTH) : "";
    return {
      ...this.#place,
      pages,
      firstDay: days[0]?.[0] ?? "",
      lastDay,
      preview,
    };
  }

  #beginPage(number: number): void {
    this.#page.append(pageTop(this.#place, number));
  }

  #endPage(nextPage: number | undefined): void {
    this.#page.append(pageBottom(this.#context.timeZone.name, nextPage, this.#gallery.count > 0));
    this.#save(`${this.#path}/${this.#transcript.page}.html`, this.#page.take());
  }
}
