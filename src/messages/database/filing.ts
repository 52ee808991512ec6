import { isCorruption } from "../../backup/sqlite-file.js";
import type { Database } from "../../core/sqlite.js";
import { POLLS_BUNDLE } from "../cards/poll.js";
import type { Conversation } from "./conversations.js";
import { readAroundDamage } from "./damage.js";
import { isReactionSql, targetGuidSql } from "./message-sql.js";
import type { Schema } from "./schema.js";

/** How far to look for rows when a table is too damaged to say where it ends. */
const GUESSED_LAST_ROW = 100_000;

/**
 * Works out once, in tables in memory, where each row belongs, at about 50 bytes a message:
 * `filed` has each message in each of its conversations, `follower` the rows that change another
 * message (`target` is null if that one is gone), and `thread` the number of replies.
 * Says whether the whole database could be read.
 */
export function fileMessages(
  database: Database,
  schema: Schema,
  conversations: readonly Conversation[],
): boolean {
  database.exec(`
    CREATE TEMP TABLE filed (id INT, conversation INT, sent INT, is_deleted INT, deleted INT, is_orphaned INT,
      PRIMARY KEY (id, conversation)) WITHOUT ROWID;
    CREATE TEMP TABLE follower (id INTEGER PRIMARY KEY, target INT);
    CREATE TEMP TABLE thread (id INTEGER PRIMARY KEY, replies INT);`);
  mapToConversations(database, conversations);

  const { text, integer, moment, raw } = schema.columns("message", "m");
  const isReaction = isReactionSql(schema, "m");
  const sent = `max(ifnull(${moment("date")}, 0), 0)`;
  const rowWithGuid = (guid: string): string =>
    `(SELECT t.ROWID FROM message t WHERE ${schema.columns("message", "t").raw("guid")} = ${guid})`;
  const joined = (table: string, isDeleted: number): string => `
    INSERT OR IGNORE INTO filed
    SELECT m.ROWID, conversation, ${sent}, ${isDeleted}, ${schema.columns(table, "j").moment("delete_date")}, 0
    FROM ${table} j CROSS JOIN conversation_of_chat c ON c.chat = j.chat_id CROSS JOIN message m ON m.ROWID = j.message_id
    WHERE j.ROWID BETWEEN ? AND ? AND NOT ${isReaction}`;
  const related = `coalesce(${text("thread_originator_guid")}, ${targetGuidSql(schema, "m")})`;
  const room = `nullif(${text("cache_roomnames")}, '')`;
  const orphans = `
    INSERT INTO filed SELECT m.ROWID, coalesce(
        (SELECT conversation FROM conversation_of_chat WHERE room = ${room}),
        CASE WHEN ${related} <> '' THEN (SELECT conversation FROM filed WHERE id = ${rowWithGuid(related)}) END,
        (SELECT conversation FROM conversation_of_handle WHERE handle = ${integer("handle_id")} AND ${room} IS NULL),
        0), ${sent}, 0, NULL, 1
    FROM message m WHERE m.ROWID BETWEEN ? AND ? AND NOT EXISTS (SELECT 1 FROM filed WHERE id = m.ROWID) AND NOT ${isReaction}`;
  const followers = `
    INSERT INTO follower SELECT m.ROWID, ${rowWithGuid(targetGuidSql(schema, "m"))} FROM message m
    WHERE m.ROWID BETWEEN ? AND ? AND ${raw("associated_message_guid")} <> ''
      AND (${isReaction} OR ${raw("balloon_bundle_id")} LIKE '%${POLLS_BUNDLE}')`;
  const threads = `
    INSERT INTO thread SELECT root, 1 FROM (
      SELECT ${rowWithGuid(text("thread_originator_guid"))} AS root FROM message m
      WHERE m.ROWID BETWEEN ? AND ? AND ${raw("thread_originator_guid")} <> '' AND NOT ${isReaction}
    ) WHERE root IS NOT NULL ON CONFLICT DO UPDATE SET replies = replies + 1`;

  const steps = [
    ["chat_message_join", joined("chat_message_join", 0)],
    ["chat_recoverable_message_join", joined("chat_recoverable_message_join", 1)],
    ["message", orphans],
    ["message", followers],
    ["message", threads],
  ] as const;
  const results = steps.map(([table, sql]) => {
    const statement = database.prepare(sql);
    return readAroundDamage(0, lastRow(database, table), (first, last) =>
      statement.run(BigInt(first), BigInt(last)),
    );
  });
  // A vote can name the row that added an option, and not the poll itself.
  database.exec(`
    UPDATE follower SET target = parent.target FROM follower parent WHERE parent.id = follower.target AND parent.target IS NOT NULL;
    CREATE INDEX temp.follower_target ON follower (target);`);
  return results.every(Boolean);
}

function mapToConversations(database: Database, conversations: readonly Conversation[]): void {
  database.exec(`
    CREATE TEMP TABLE conversation_of_chat (chat INTEGER PRIMARY KEY, conversation INT, room TEXT);
    CREATE INDEX temp.conversation_of_room ON conversation_of_chat (room);
    CREATE TEMP TABLE conversation_of_handle (handle INTEGER PRIMARY KEY, conversation INT);`);
  const addChat = database.prepare("INSERT INTO conversation_of_chat VALUES (?, ?, ?)");
  const addHandle = database.prepare("INSERT OR IGNORE INTO conversation_of_handle VALUES (?, ?)");
  conversations.forEach(({ rows, handles }, number) => {
    for (const { id, room } of rows) addChat.run(id, number, room);
    for (const handle of handles) addHandle.run(handle, number);
  });
}

function lastRow(database: Database, table: string): number {
  for (const sql of [`SELECT max(ROWID) FROM ${table}`, `SELECT count(*) * 2 FROM ${table}`]) {
    try {
      return Math.min(Number(database.prepare(sql).pluck().get()), Number.MAX_SAFE_INTEGER);
    } catch (error) {
      if (!isCorruption(error)) throw error;
    }
  }
  return GUESSED_LAST_ROW;
}
