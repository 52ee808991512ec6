import type { TimeZone } from "../../../core/time/time-zone.js";
import type { Chat, Message } from "../../model/index.js";
import { type Placements, RenderContext } from "./context.js";
import { ConversationPages, type SaveFile } from "./conversation-pages.js";
import type { Faces } from "./faces.js";
import type { ChatEntry } from "./pages.js";
import { SearchFiles } from "./search-files.js";
import { TextBuffer } from "./text-buffer.js";

export interface SiteFile {
  path: string;
  content: string | Uint8Array;
}

export interface RenderedSite {
  /** Those not handed over yet. */
  files: SiteFile[];
  entries: ChatEntry[];
  searchFiles: number;
}

/** Turns conversations into pages and search files, without touching the disk. Each step hands over the files that are ready. */
export class Renderer {
  readonly #context: RenderContext;
  readonly #ready: SiteFile[] = [];
  readonly #save: SaveFile = (path, content) => this.#ready.push({ path, content });
  readonly #search = new SearchFiles(this.#save);
  readonly #page = new TextBuffer();
  readonly #entries: ChatEntry[] = [];
  #pages: ConversationPages | undefined;

  constructor(timeZone: TimeZone) {
    this.#context = new RenderContext(timeZone);
  }

  /** Begins the next conversation, whose folder is `path`. */
  begin(chat: Chat, faces: Faces, path: string): SiteFile[] {
    this.#endConversation();
    this.#pages = new ConversationPages(this.#context, chat, faces, path, this.#page, this.#save);
    return this.#ready.splice(0);
  }

  add(batch: readonly Message[], placements: Placements): SiteFile[] {
    this.#context.placements = placements;
    const { first, days } = (this.#pages as ConversationPages).add(batch);
    this.#search.add(this.#entries.length, first, batch, days);
    return this.#ready.splice(0);
  }

  finish(): RenderedSite {
    this.#endConversation();
    this.#search.flush();
    return { files: this.#ready.splice(0), entries: this.#entries, searchFiles: this.#search.count };
  }

  #endConversation(): void {
    if (this.#pages) this.#entries.push(this.#pages.finish());
  }
}
