import type { Database } from "../../core/sqlite.js";
import type { Chat, Message, MessageEdit, MessageWarning, OrphanedReaction, Person } from "../model/index.js";
import type { MessageKey, MessageSource, Selection } from "../model/source.js";
import { explainIndexError } from "./index-file.js";
import { findStored, storedCatalogue } from "./queries.js";
import { markGone, STORED_COLUMNS, type StoredMessage, unpack } from "./stored-message.js";

export interface HistoryOptions {
  path: string;
  ownerName: string;
  /** If the index is of another backup, any of its messages may be one that this backup lacks. */
  isOfThisBackup: boolean;
  /** An older snapshot's history ends at its date. */
  until: number | undefined;
}

/** The index as the last of several merged sources, where all that it adds is what the backup no longer has. */
export class HistorySource implements MessageSource {
  readonly #database: Database;
  readonly #options: HistoryOptions;
  readonly #isCandidate: string;
  readonly #lostVersions: ReadonlyMap<string, string>;
  #chats: Chat[] | undefined;

  constructor(database: Database, options: HistoryOptions) {
    this.#database = database;
    this.#options = options;
    this.#isCandidate = `${options.isOfThisBackup ? "m.block IS NULL" : "1"} AND m.sent < ${options.until ?? Number.MAX_SAFE_INTEGER}`;
    this.#lostVersions = new Map(
      database
        .prepare<[], [string, string]>("SELECT guid, lost FROM messages WHERE lost IS NOT NULL")
        .raw()
        .all(),
    );
  }

  /** Puts what these messages said before they were unsent in front of their edits. */
  addLostVersions(messages: readonly Message[]): void {
    for (const message of messages) {
      const json = this.#lostVersions.get(message.guid);
      if (json === undefined) continue;
      const lost: MessageEdit[] = JSON.parse(json);
      // An older snapshot still has them.
      const missing = lost.filter(
        ({ text }) => !message.text?.includes(text) && !message.edits.some((edit) => edit.text === text),
      );
      if (missing.length > 0) message.edits = [...missing, ...message.edits].sort((a, b) => a.part - b.part);
    }
  }

  chats(): Chat[] {
    this.#chats ??= this.#explaining(storedCatalogue(this.#database, true).chats);
    return this.#chats;
  }

  people(): Person[] {
    return this.#explaining(storedCatalogue(this.#database, true).people);
  }

  async *read(selection: Selection): AsyncGenerator<Message[]> {
    const { isOfThisBackup, until = Number.POSITIVE_INFINITY, path } = this.#options;
    try {
      for (const rows of findStored(this.#database, {
        ...selection,
        scope: isOfThisBackup ? "gone" : "all",
      })) {
        yield rows.filter(({ sent }) => sent < until).map((row) => this.#toMessage(row));
      }
    } catch (error) {
      throw explainIndexError(error, path);
    }
  }

  async message(guid: string): Promise<Message | undefined> {
    const row = this.#find("m.guid = ?", guid);
    return row && this.#toMessage(row);
  }

  has(guid: string): boolean {
    return this.#find("m.guid = ?", guid) !== undefined;
  }

  *keys(): Generator<MessageKey> {
    try {
      yield* this.#database
        .prepare<[], MessageKey>(`SELECT guid, chat, sent FROM messages m WHERE ${this.#isCandidate}`)
        .raw()
        .iterate();
    } catch (error) {
      throw explainIndexError(error, this.#options.path);
    }
  }

  ownerOfAttachment(guid: string): string | undefined {
    return this.#find("m.has_attachment AND instr(m.json, ?)", `{"guid":${JSON.stringify(guid)}`)?.guid;
  }

  file(): undefined {
    return undefined;
  }

  orphanedReactions(): OrphanedReaction[] {
    return [];
  }

  warnings(): MessageWarning[] {
    return [];
  }

  #toMessage(row: StoredMessage): Message {
    return markGone(unpack(row, this.#options.ownerName), row.gone_at);
  }

  #find(condition: string, value: string): StoredMessage | undefined {
    const sql = `SELECT ${STORED_COLUMNS} FROM messages m WHERE ${condition} AND ${this.#isCandidate}`;
    return this.#explaining(() => this.#database.prepare<[string], StoredMessage>(sql).get(value));
  }

  #explaining<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw explainIndexError(error, this.#options.path);
    }
  }
}
