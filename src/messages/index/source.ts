import { addTo } from "../../core/grouping.js";
import type { Database } from "../../core/sqlite.js";
import type { Contact } from "../../people/contact.js";
import { type AppChoice, isChosen, PREFIXES, type Prefix, prefixOf } from "../model/accounts.js";
import type { Attachment, Chat, Message, MessageEdit, MessageWarning, Person } from "../model/index.js";
import { inOrderOfTime, type ReactionEvent } from "../model/reactions.js";
import {
  addLostVersions,
  type Catalogue,
  type FoundFile,
  type MessageKey,
  type MessageSource,
  type Selection,
} from "../model/source.js";
import { HistoryCatalogue, presentCatalogue } from "./catalogue.js";
import { explainIndexError, isIndexOf, notesOf } from "./index-file.js";
import { keptFileFinder } from "./kept-files.js";
import { findStored, type IndexQuery, inSourceOrder } from "./queries.js";
import { markAbsent, parseFor, STORED_COLUMNS, type StoredMessage, unpack } from "./stored-message.js";
import { IS_ABSENT, IS_REPLY, isOfAccount, isOfApp, readState } from "./tables.js";

export interface IndexUse {
  path: string;
  app: AppChoice;
  ownerName: string;
  /** Of the backup that is being read; null if the phone has none. */
  fingerprint: string | null | undefined;
  /** An older snapshot's history ends at its date. */
  until: number | undefined;
}

/** The index as a source of what a backup lacks, to be merged after that. If it is of that backup, it can search both. */
export class IndexSource implements MessageSource {
  /** If not, any of its messages may be one that the backup lacks. */
  readonly isOfThisBackup: boolean;
  readonly keepsOriginals = true;
  readonly #database: Database;
  readonly #use: IndexUse;
  readonly #isCandidate: string;
  /** The accounts that the indexed backup could not tell of, so that what it lacks of them has not left the phone. */
  readonly #behind: Prefix[];
  readonly #findFile: (attachment: Attachment) => FoundFile | undefined;
  #catalogue: HistoryCatalogue | undefined;
  #joinedApps: HistoryCatalogue | null | undefined;
  #lost: ReadonlyMap<string, string> | undefined;

  constructor(database: Database, use: IndexUse) {
    this.#database = database;
    this.#use = use;
    this.#behind = this.#explaining(() =>
      PREFIXES.filter((prefix) => isChosen(use.app, prefix) && readState(database, `${prefix}is-behind`)),
    );
    this.isOfThisBackup = this.#explaining(() =>
      use.fingerprint === null
        ? !database.prepare("SELECT 1 FROM messages WHERE block >= 0").get()
        : isIndexOf(notesOf(database), use.fingerprint) && this.#behind.length === 0,
    );
    this.#isCandidate = `${this.isOfThisBackup ? IS_ABSENT : "1"} AND m.sent < ${use.until ?? Number.MAX_SAFE_INTEGER}
      AND ${isOfApp(use.app, "m.guid")}`;
    this.#findFile = this.#explaining(() => keptFileFinder(database, use.path));
  }

  /** Whether it has anything of an app, chosen or not. */
  has(app: AppChoice): boolean {
    return this.#all(`SELECT 1 FROM messages WHERE ${isOfApp(app, "guid")} LIMIT 1`).length > 0;
  }

  /** Who and what a search can name. */
  catalogue(withHistory: boolean): Catalogue {
    const joined = withHistory ? this.#history : this.#apps;
    if (joined) return joined;
    const { chats, people } = presentCatalogue(this.#database, this.#use.app);
    return { chats: () => this.#explaining(chats), people: () => this.#explaining(people) };
  }

  /** The messages that fit, newest first, just as reading the backup and the history would give them. */
  *search(terms: readonly string[], selection: Selection, withHistory: boolean): Generator<Message[]> {
    for (const rows of this.#pages({
      ...selection,
      terms,
      scope: withHistory ? "all" : "present",
      newestFirst: true,
    })) {
      yield this.#explaining(() =>
        withHistory
          ? this.#complete(rows.map((row) => this.#toMessage(row, (row.block ?? -1) < 0)))
          : rows.map((row) => this.#toPresent(row)),
      );
    }
  }

  chats(): Chat[] {
    return this.#history.chats();
  }

  people(): Person[] {
    return this.#history.people();
  }

  books(): (readonly Contact[])[] {
    return this.#history.books;
  }

  async *read(selection: Selection): AsyncGenerator<Message[]> {
    const { until = Number.POSITIVE_INFINITY } = this.#use;
    for (const rows of this.#pages({ ...selection, scope: this.isOfThisBackup ? "absent" : "all" }))
      yield this.#explaining(() =>
        rows.filter(({ sent }) => sent < until).map((row) => this.#toMessage(row)),
      );
  }

  async message(guid: string): Promise<Message | undefined> {
    const row = this.#find("m.guid = ?", guid);
    return row && this.#explaining(() => this.#toMessage(row));
  }

  chatOf(guid: string): string | undefined {
    const row = this.#find("m.guid = ?", guid);
    return row && this.#history.idOf(row.chat);
  }

  *keys(): Generator<MessageKey> {
    const history = this.#history;
    try {
      const sql = `SELECT guid, chat, sent FROM messages m NOT INDEXED WHERE ${this.#isCandidate}`;
      for (const [guid, chat, sent] of this.#database.prepare<[], MessageKey>(sql).raw().iterate())
        yield [guid, history.idOf(chat), sent];
    } catch (error) {
      throw explainIndexError(error, this.#use.path);
    }
  }

  ownerOfAttachment(guid: string): string | undefined {
    return this.#find("m.has_attachment AND instr(m.json, ?)", `{"guid":${JSON.stringify(guid)}`)?.guid;
  }

  file(attachment: Attachment): FoundFile | undefined {
    return this.#explaining(() => this.#findFile(attachment));
  }

  /** Those that were imported. The phone's are in its backup, or part of a message that is gone. */
  reactions(): ReactionEvent[] {
    return inOrderOfTime(
      this.#events(`rank IS NOT NULL AND ${isOfApp(this.#use.app, "target")} ORDER BY guid`),
    );
  }

  replies(): [guid: string, replyTo: string][] {
    return this.#all(
      `SELECT guid, json ->> 'replyTo' FROM messages m WHERE ${IS_REPLY} AND ${this.#isCandidate}`,
    );
  }

  lostVersions(guid: string): MessageEdit[] | undefined {
    this.#lost ??= new Map(
      this.#all<[string, string]>("SELECT guid, lost FROM messages WHERE lost IS NOT NULL"),
    );
    const json = this.#lost.get(guid);
    return json === undefined ? undefined : this.#explaining(() => JSON.parse(json));
  }

  warnings(): MessageWarning[] {
    return [];
  }

  get #history(): HistoryCatalogue {
    this.#catalogue ??= this.#explaining(() => new HistoryCatalogue(this.#database, this.#use.app));
    return this.#catalogue;
  }

  /** If the backup has several of the chosen apps, their people are joined as they are in reading it. */
  get #apps(): HistoryCatalogue | null {
    const { app } = this.#use;
    const isOnPhone = (prefix: Prefix): boolean =>
      this.#all(`SELECT 1 FROM chats WHERE NOT is_gone AND ${isOfAccount(prefix, "id")} LIMIT 1`).length > 0;
    if (this.#joinedApps === undefined) {
      const chosen = PREFIXES.filter((prefix) => isChosen(app, prefix));
      this.#joinedApps =
        chosen.length > 1 && chosen.filter(isOnPhone).length > 1
          ? this.#explaining(() => new HistoryCatalogue(this.#database, app, true))
          : null;
    }
    return this.#joinedApps;
  }

  #toPresent(row: StoredMessage): Message {
    const message = unpack({ ...row, chat: this.#apps?.idOf(row.chat) ?? row.chat }, this.#use.ownerName);
    this.#apps?.complete(message, undefined);
    return message;
  }

  *#pages(query: Omit<IndexQuery, "app">): Generator<StoredMessage[]> {
    try {
      const joined = query.scope === "present" ? this.#apps : this.#history;
      const withPlace = joined?.hasImports;
      const chatIds = query.chatIds && (joined?.keysOf(query.chatIds) ?? query.chatIds);
      const pages = findStored(this.#database, { ...query, app: this.#use.app, chatIds, withPlace });
      yield* withPlace ? inSourceOrder(pages, query.newestFirst ?? false) : pages;
    } catch (error) {
      throw explainIndexError(error, this.#use.path);
    }
  }

  #complete(messages: Message[]): Message[] {
    const guids = JSON.stringify(messages.map(({ guid }) => guid));
    const events = new Map<string, ReactionEvent[]>();
    for (const event of this.#events("target IN (SELECT value FROM json_each(?)) ORDER BY guid", guids))
      addTo(events, event.targetGuid, event);
    const countReplies = this.#database
      .prepare<[string], number>(`SELECT count(*) FROM messages WHERE ${IS_REPLY} AND json ->> 'replyTo' = ?`)
      .pluck();
    for (const message of messages) {
      this.#history.complete(message, events.get(message.guid), countReplies.get(message.guid));
      addLostVersions(message, this.lostVersions(message.guid));
    }
    return messages;
  }

  #events(condition: string, ...values: string[]): ReactionEvent[] {
    const rows = this.#all<[string]>(`SELECT json FROM reactions WHERE ${condition}`, ...values);
    return this.#explaining(() => rows.map(([json]) => parseFor<ReactionEvent>(this.#use.ownerName, json)));
  }

  #toMessage(row: StoredMessage, isAbsent = true): Message {
    const message = unpack({ ...row, chat: this.#history.idOf(row.chat) }, this.#use.ownerName);
    const mayBeOnPhone = (row.block ?? -1) >= 0 && this.#behind.includes(prefixOf(row.guid));
    return isAbsent && !mayBeOnPhone ? markAbsent(message, row) : message;
  }

  #find(condition: string, value: string): StoredMessage | undefined {
    const sql = `SELECT ${STORED_COLUMNS} FROM messages m WHERE ${condition} AND ${this.#isCandidate}`;
    return this.#explaining(() => this.#database.prepare<[string], StoredMessage>(sql).get(value));
  }

  #all<Row>(sql: string, ...values: string[]): Row[] {
    return this.#explaining(() =>
      this.#database
        .prepare<string[], Row>(sql)
        .raw()
        .all(...values),
    );
  }

  #explaining<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw explainIndexError(error, this.#use.path);
    }
  }
}
