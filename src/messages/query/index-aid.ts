import { hasCode, type IbackupError } from "../../core/errors.js";
import { toIbackupError } from "../../core/system-errors.js";
import { IndexSource } from "../index/source.js";
import type { Attachment, Chat, Message, MessageWarning } from "../model/index.js";
import type { Catalogue, FoundFile, Selection } from "../model/source.js";

/** A phone's index as a help in reading its backup. Unless the history was asked for, its failure is only a warning. */
export class IndexAid {
  readonly warnings: MessageWarning[] = [];
  readonly #withHistory: boolean;
  #index: IndexSource | IbackupError;
  #searched: Catalogue | undefined;

  constructor(index: IndexSource | IbackupError, withHistory: boolean) {
    this.#index = index;
    this.#withHistory = withHistory;
  }

  /** The messages that fit, newest first; undefined if the index cannot answer for this backup. */
  search(
    terms: readonly string[],
    select: (catalogue: Catalogue) => Selection,
  ): Iterable<Message[]> | undefined {
    this.#searched = undefined;
    const found = this.#attempt((index) => {
      if (!index.isOfThisBackup) return undefined;
      const catalogue = index.catalogue(this.#withHistory);
      const pages = index.search(terms, select(catalogue), this.#withHistory);
      // Reading the first page now lets a search fall back to the backup if the index fails it.
      const first: Message[] = pages.next().value ?? [];
      this.#searched = catalogue;
      return (function* () {
        yield first;
        yield* pages;
      })();
    });
    if (!hasCode(this.#index, "STORE_LOCKED")) this.#warn("The backup was searched without its index.");
    return found;
  }

  /** The conversations, if the index answered the last search. */
  searchedChats(): Chat[] | undefined {
    return this.#searched?.chats();
  }

  file(attachment: Attachment): FoundFile | undefined {
    const file = this.#attempt((index) => index.file(attachment));
    this.#warn("Missing attachments were not looked for in the index.");
    return file;
  }

  #attempt<T>(use: (index: IndexSource) => T): T | undefined {
    try {
      return this.#index instanceof IndexSource ? use(this.#index) : undefined;
    } catch (error) {
      if (this.#withHistory || hasCode(error, "NOT_FOUND", "INVALID_ARGUMENT")) throw error;
      this.#index = toIbackupError(error);
      return undefined;
    }
  }

  #warn(consequence: string): void {
    if (this.#index instanceof IndexSource) return;
    const { message, hint, code } = this.#index;
    const reason = [consequence, message, code === "WRONG_PASSWORD" && hint].filter(Boolean).join(" ");
    this.warnings[0] ??= { kind: "unusable-index", messageGuid: null, reason };
  }
}
