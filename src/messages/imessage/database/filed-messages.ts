import type { Statement } from "better-sqlite3";
import type { Schema } from "../../../backup/sqlite-schema.js";
import type { Database } from "../../../core/sqlite.js";
import { isoOrNull } from "../../../core/time/iso.js";
import type { Directory } from "../../../people/directory.js";
import type { Chat } from "../../model/index.js";
import { BATCH_SIZE, latestFirst, type MessageKey, momentsOf, type Selection } from "../../model/source.js";
import { ASSOCIATION } from "../content/reactions.js";
import type { Conversation } from "./conversations.js";
import { guidSql } from "./message-sql.js";

/** A message's place in one conversation. */
export type Filed = [
  id: number,
  conversation: number,
  sent: number,
  isDeleted: number,
  deleted: number | null,
  isOrphaned: number,
];
const FILED = "f.id, f.conversation, f.sent, f.is_deleted, f.deleted, f.is_orphaned";

/** The index compares rows in blocks of 2^6 row ids. */
export const BLOCK_BITS = 6;

/** Queries on the tables that `fileMessages` made. */
export class FiledMessages {
  readonly #database: Database;
  readonly #schema: Schema;
  readonly #conversations: readonly Conversation[];
  readonly #numbers: ReadonlyMap<string, number>;
  readonly #statements = new Map<string, Statement>();

  constructor(database: Database, schema: Schema, conversations: readonly Conversation[]) {
    this.#database = database;
    this.#schema = schema;
    this.#conversations = conversations;
    this.#numbers = new Map(conversations.map(({ id }, number) => [id, number]));
  }

  chatId(conversation: number): string {
    return (this.#conversations[conversation] as Conversation).id;
  }

  chats(directory: Directory): Chat[] {
    // GROUP BY would sort every row in memory.
    this.#database.exec(`
      DROP TABLE IF EXISTS temp.total;
      CREATE TEMP TABLE total (conversation INT, sender INT, member INT, count INT, first INT, last INT,
        PRIMARY KEY (conversation, sender, member)) WITHOUT ROWID;
      INSERT INTO total SELECT conversation, sender, member, 1, nullif(sent, 0), sent FROM filed WHERE true ON CONFLICT DO UPDATE
        SET count = count + 1, first = coalesce(min(first, excluded.first), first, excluded.first), last = max(last, excluded.last)`);
    const totals = this.#all<[number, number, number | null, number, string]>(
      `SELECT conversation, sum(count), min(first), max(last), json_group_array(json_array(sender, member))
      FROM total GROUP BY conversation`,
    );
    return latestFirst(
      totals.map(([number, messageCount, first, last, involved]) => {
        const { id, name, isGroup, isFiltered, participants } = this.#conversations[number] as Conversation;
        return {
          id,
          name,
          isGroup,
          isFiltered,
          participants,
          formerParticipants: directory
            .others(JSON.parse(involved).flat())
            .filter((person) => !participants.includes(person)),
          messageCount,
          firstMessageAt: isoOrNull(first),
          lastMessageAt: isoOrNull(last),
        };
      }),
    );
  }

  /** Each page is a query of its own, so the connection is free in between. `from` is left to the caller. */
  *pages(selection: Selection, table: "filed" | "picked" = "filed"): Generator<Filed[]> {
    const { chatIds, hasAttachment, newestFirst } = selection;
    const numbers = chatIds?.flatMap((id) => this.#numbers.get(id) ?? []);
    const isOneChat = numbers?.length === 1;
    const isWanted = (alias: string): string =>
      numbers ? `+${alias}.conversation IN (${numbers.join()})` : "1";
    const conditions = [
      isOneChat ? "f.conversation = @conversation" : isWanted("f"),
      !isOneChat &&
        `NOT EXISTS (SELECT 1 FROM filed o WHERE o.id = f.id AND o.conversation < f.conversation AND ${isWanted("o")})`,
      newestFirst
        ? "(f.sent, f.id) < (@sent, @id) AND f.sent >= @first"
        : "(f.sent, f.id) > (@sent, @id) AND f.sent <= @last",
      hasAttachment && "EXISTS (SELECT 1 FROM message_attachment_join WHERE message_id = f.id)",
    ];
    const order = newestFirst ? "DESC" : "ASC";
    // One JSON text crosses from SQLite much faster than its values would.
    const sql = `SELECT json_group_array(json_array(${FILED})) FROM (
      SELECT ${FILED} FROM ${table} f WHERE ${conditions.filter(Boolean).join(" AND ")}
      ORDER BY f.sent ${order}, f.id ${order} LIMIT ${BATCH_SIZE}) f`;
    this.#sortBy(table, isOneChat ? "conversation, sent" : "sent");

    const { first, last } = momentsOf(selection);
    let after = newestFirst ? { sent: last + 1, id: -1 } : { sent: first, id: -1 };
    for (;;) {
      const [json] = this.#all<[string]>(sql, { ...after, first, last, conversation: numbers?.[0] }).flat();
      const page: Filed[] = JSON.parse(json ?? "[]");
      const end = page.at(-1);
      if (end) yield page;
      if (!end || page.length < BATCH_SIZE) return;
      after = { sent: end[2], id: end[0] };
    }
  }

  find(guid: string): Filed | undefined {
    const madeUp = /^row-(\d+)-/.exec(guid);
    const where = madeUp
      ? `m.ROWID = @id AND ${guidSql(this.#schema, "m")} = @guid`
      : `${this.#schema.columns("message", "m").raw("guid")} = @guid`;
    return this.#all<Filed>(
      `SELECT ${FILED} FROM message m CROSS JOIN filed f ON f.id = m.ROWID WHERE ${where} LIMIT 1`,
      { guid, id: Number(madeUp?.[1]) },
    )[0];
  }

  *keys(): Generator<MessageKey> {
    const sql = `SELECT ${guidSql(this.#schema, "m")}, conversation, sent FROM filed CROSS JOIN message m ON m.ROWID = id`;
    for (const [guid, conversation, sent] of this.#database
      .prepare<[], [string, number, number]>(sql)
      .raw()
      .iterate()) {
      yield [guid, this.chatId(conversation), sent];
    }
  }

  /** Pairs of a row that changes one of these messages, and that message. */
  followersOf(ids: readonly number[]): [id: number, target: number][] {
    return this.#all("SELECT f.id, target FROM json_each(@ids) CROSS JOIN follower f ON target = value", {
      ids: JSON.stringify(ids),
    });
  }

  /** The loose ones take a reaction back, or have lost their message. */
  followers(which: "all" | "loose"): number[] {
    const type = this.#schema.columns("message", "m").integer("associated_message_type");
    const isLoose = `NOT EXISTS (SELECT 1 FROM filed WHERE filed.id = target)
      OR (SELECT ${type} FROM message m WHERE m.ROWID = f.id) >= ${ASSOCIATION.firstRemoval}`;
    return this.#all<[number]>(`SELECT id FROM follower f WHERE ${which === "all" ? 1 : isLoose}`).flat();
  }

  replies(): [guid: string, replyTo: string][] {
    const { raw, text } = this.#schema.columns("message", "m");
    return this.#all(`SELECT ${guidSql(this.#schema, "m")}, ${text("thread_originator_guid")} FROM message m
      WHERE ${raw("thread_originator_guid")} > '' AND EXISTS (SELECT 1 FROM filed WHERE id = m.ROWID)`);
  }

  /**
   * Fills the table "picked" with the messages of some blocks, so that a few need no sorting of all.
   * Gives, for the rare ones that are in several conversations, all but the first.
   */
  pick(blocks: readonly number[]): [id: number, chatId: string][] {
    this.#database.exec("DROP TABLE IF EXISTS temp.picked");
    this.#database
      .prepare(`CREATE TEMP TABLE picked AS SELECT f.* FROM json_each(?) CROSS JOIN filed f
        ON f.id >= value << ${BLOCK_BITS} AND f.id < (value + 1) << ${BLOCK_BITS}`)
      .run(JSON.stringify(blocks));
    return this.#all<[number, number]>(
      "SELECT f.id, f.conversation FROM picked f WHERE EXISTS (SELECT 1 FROM filed o WHERE o.id = f.id AND o.conversation < f.conversation)",
    ).map(([id, conversation]) => [id, this.chatId(conversation)]);
  }

  #sortBy(table: string, columns: string): void {
    this.#database.exec(
      `CREATE INDEX IF NOT EXISTS temp."${table} by ${columns}" ON ${table} (${columns}, id, is_deleted, deleted, is_orphaned)`,
    );
  }

  #all<Row>(sql: string, parameters: object = {}): Row[] {
    const statement = this.#statements.get(sql) ?? this.#database.prepare(sql).raw();
    this.#statements.set(sql, statement);
    return statement.all(parameters) as Row[];
  }
}
