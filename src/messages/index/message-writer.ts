import type { Statement } from "better-sqlite3";
import { fold } from "../../core/fold.js";
import type { Database } from "../../core/sqlite.js";
import { prefixOf } from "../model/accounts.js";
import type { Message, MessageEdit, TextRun } from "../model/index.js";
import { pastWordsOf, wordsOf } from "../model/words.js";
import { OWNER, pack, type StoredMessage, unpack, versionsOf } from "./stored-message.js";
import { IMPORTED } from "./tables.js";

/** Makes the last two characters of a text begin trigrams too. */
const PADDING = "  ";

export interface IndexedMessage extends StoredMessage {
  words: string;
  past_words: string;
  lost: string | null;
  rank: number | null;
  other_chats: string | null;
}

/** Where a message is on the phone, since when it is not, or how an imported one stands among its versions. */
export type Whereabouts =
  { block: number; otherChats: string[] | undefined } | { goneAt: string } | { rank: number; place: number };

/** Changes messages in the index, and keeps the search table in step. */
export class MessageWriter {
  readonly #statements: Record<"find" | "insert" | "remove" | "move" | "index" | "unindex", Statement>;
  #lastId = 0;
  #lastSent = 0;

  constructor(database: Database) {
    this.#statements = {
      find: database.prepare("SELECT * FROM messages WHERE guid = ?"),
      insert: database.prepare(
        "INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO NOTHING",
      ),
      remove: database.prepare("DELETE FROM messages WHERE id = ?"),
      move: database.prepare(
        "UPDATE messages SET block = ?, gone_at = NULL, rank = NULL, place = NULL, chat = ?, other_chats = ?, sender = ?, has_attachment = ?, json = ? WHERE id = ?",
      ),
      index: database.prepare("INSERT INTO search (rowid, words, past_words) VALUES (?, ?, ?)"),
      unindex: database.prepare(
        "INSERT INTO search (search, rowid, words, past_words) VALUES ('delete', ?, ?, ?)",
      ),
    };
  }

  find(guid: string): IndexedMessage | undefined {
    return this.#statements.find.get(guid) as IndexedMessage | undefined;
  }

  /** Messages should come oldest first, or the search table grows in many small pieces. */
  add(message: Message, where: Whereabouts, lost: readonly MessageEdit[] = []): void {
    const sent = sentOf(message);
    const words = padded(wordsOf(message));
    const pastWords = padded(pastWordsOf([...lost, ...message.edits]));
    const {
      block = null,
      goneAt = null,
      otherChats,
      rank = null,
      place = null,
    } = {
      ...("rank" in where && { block: IMPORTED }),
      ...where,
    } as Partial<Record<"block" | "rank" | "place", number> & { goneAt: string; otherChats: string[] }>;
    const columns = [
      message.guid,
      block,
      goneAt,
      sent,
      message.chatId,
      jsonOrNull(otherChats),
      senderOf(message),
      Number(message.attachments.length > 0),
      words,
      pastWords,
      jsonOrNull(lost),
      pack(message),
      rank,
      place || null,
    ];
    let id = sent >= this.#lastSent ? Math.max(sent, this.#lastId + 1) : sent;
    while (this.#statements.insert.run(id, columns).changes === 0) id++;
    this.#statements.index.run(BigInt(id), words, pastWords);
    [this.#lastId, this.#lastSent] = [id, sent];
  }

  /** Stores a message's newer version, and keeps the words that it has lost. Says whether anything changed. */
  replace(old: IndexedMessage, message: Message, block: number, otherChats: string[] | undefined): boolean {
    const json = pack(message);
    const isSame = json === old.json && sentOf(message) === old.sent;
    const lost: MessageEdit[] = isSame
      ? JSON.parse(old.lost ?? "[]")
      : lostVersions(message, allVersionsOf(old));
    // Even of the same message, another release may take other words.
    const keepsItsWords =
      sentOf(message) === old.sent &&
      padded(wordsOf(message)) === old.words &&
      padded(pastWordsOf([...lost, ...message.edits])) === old.past_words &&
      jsonOrNull(lost) === old.lost;
    if (keepsItsWords) {
      this.#statements.move.run(
        block,
        message.chatId,
        jsonOrNull(otherChats),
        senderOf(message),
        Number(message.attachments.length > 0),
        json,
        old.id,
      );
    } else {
      this.remove(old);
      this.add(message, { block, otherChats }, lost);
    }
    return !isSame || old.chat !== message.chatId || old.block === null || old.block === IMPORTED;
  }

  remove({ id, words, past_words }: IndexedMessage): void {
    this.#statements.unindex.run(BigInt(id), words, past_words);
    this.#statements.remove.run(id);
  }
}

export function allVersionsOf(stored: IndexedMessage): MessageEdit[] {
  return [...JSON.parse(stored.lost ?? "[]"), ...versionsOf(unpack(stored, OWNER))];
}

/** Those of the known versions that a message no longer has, as when it is unsent. */
export function lostVersions(message: Message, known: readonly MessageEdit[]): MessageEdit[] {
  const kept = `${wordsOf(message)} ${pastWordsOf(message.edits)}`;
  const isRenamed = (runs: readonly TextRun[]): boolean =>
    runs.some(({ mention }) => mention) &&
    prefixOf(message.guid) !== "" &&
    message.parts.some((part) => part.type === "text" && withoutNames(part.runs) === withoutNames(runs));
  return known.filter(
    ({ text, runs }) => !kept.includes(fold(text).replace(/ +/g, " ").trim()) && !isRenamed(runs),
  );
}

/** WhatsApp's mentions show today's name, and a new one is no edit. */
const withoutNames = (runs: readonly TextRun[]): string =>
  runs.map(({ text, mention }) => (mention ? "@" : text)).join("");

export function padded(words: string): string {
  return words && words + PADDING;
}

const sentOf = ({ sentAt }: Message): number => (sentAt === null ? 0 : Date.parse(sentAt));
/** Null for the owner. */
const senderOf = ({ isFromMe, sender }: Message): string | null => (isFromMe ? null : (sender ?? ""));
const jsonOrNull = (list: readonly unknown[] | undefined): string | null =>
  list?.length ? JSON.stringify(list) : null;
