import { hasCode } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import type { Chat, Message, MessageWarning } from "../model/index.js";
import type { Catalogue, Selection } from "../model/source.js";
import { explainIndexError, isIndexOf, LONG_WAIT_MS, openIndex } from "./index-file.js";
import { findStored, storedCatalogue } from "./queries.js";
import { HistorySource } from "./source.js";
import { markGone, type StoredMessage, unpack } from "./stored-message.js";

/** Reading the backup itself is quicker than waiting for an update to end. */
const SHORT_WAIT_MS = 200;

export interface IndexUse {
  ownerName: string;
  /** Of the backup that is being read. */
  fingerprint: string | undefined;
  history: boolean;
}

/** A phone's index, for reading. It is opened when it is first needed. */
export class LastingIndex {
  readonly warnings: MessageWarning[] = [];
  readonly #path: string;
  readonly #use: IndexUse;
  #database: Database | undefined;
  #searched: Catalogue | undefined;

  constructor(path: string, use: IndexUse) {
    this.#path = path;
    this.#use = use;
  }

  /** Undefined if there is no index. `until` is the date of the snapshot that is being read, unless that is the newest. */
  openHistory(until: Date | undefined): HistorySource | undefined {
    const { ownerName, fingerprint } = this.#use;
    try {
      const database = this.#open();
      if (database) {
        const isOfThisBackup = isIndexOf(database, fingerprint);
        return new HistorySource(database, {
          path: this.#path,
          ownerName,
          isOfThisBackup,
          until: until?.getTime(),
        });
      }
    } catch (error) {
      throw explainIndexError(error, this.#path);
    }
    return undefined;
  }

  /** The messages that fit, newest first; undefined if the index cannot answer for this backup. */
  search(
    terms: readonly string[],
    select: (catalogue: Catalogue) => Selection,
  ): Iterable<Message[]> | undefined {
    const { fingerprint, history } = this.#use;
    this.#searched = undefined;
    try {
      const database = this.#open();
      if (!database || !isIndexOf(database, fingerprint)) return undefined;
      const catalogue = storedCatalogue(database, history);
      const selection = select(catalogue);
      const pages = findStored(database, {
        ...selection,
        terms,
        scope: history ? "all" : "present",
        newestFirst: true,
      });
      // Reading the first page now lets a search fall back to the backup if the index fails it.
      const first = this.#toMessages(pages.next().value ?? []);
      this.#searched = catalogue;
      return this.#continue(first, pages);
    } catch (thrown) {
      const error = explainIndexError(thrown, this.#path);
      if (history || hasCode(error, "NOT_FOUND", "INVALID_ARGUMENT")) throw error;
      if (!hasCode(error, "STORE_LOCKED")) {
        this.warnings[0] = {
          kind: "unusable-index",
          messageGuid: null,
          reason: `The backup was searched without its index. ${error.message}`,
        };
      }
      return undefined;
    }
  }

  /** The conversations, if the index answered the last search. */
  searchedChats(): Chat[] | undefined {
    return this.#searched?.chats();
  }

  close(): void {
    this.#database?.close();
  }

  *#continue(first: Message[], rest: Iterable<StoredMessage[]>): Generator<Message[]> {
    yield first;
    try {
      this.#database?.pragma(`busy_timeout = ${LONG_WAIT_MS}`);
      for (const rows of rest) yield this.#toMessages(rows);
    } catch (error) {
      throw explainIndexError(error, this.#path);
    }
  }

  #toMessages(rows: readonly StoredMessage[]): Message[] {
    return rows.map((row) => {
      const message = unpack(row, this.#use.ownerName);
      return row.block === null ? markGone(message, row.gone_at) : message;
    });
  }

  #open(): Database | undefined {
    const waitMs = this.#use.history ? LONG_WAIT_MS : SHORT_WAIT_MS;
    this.#database ??= openIndex(this.#path, waitMs);
    this.#database?.pragma(`busy_timeout = ${waitMs}`);
    return this.#database;
  }
}
