import { runAroundDamage, type Step } from "../../../backup/sqlite-damage.js";
import type { Schema } from "../../../backup/sqlite-schema.js";
import type { Database } from "../../../core/sqlite.js";
import { POLLS_BUNDLE } from "../cards/poll.js";
import type { Conversation } from "./conversations.js";
import { involvedSql, isReactionSql, targetGuidSql } from "./message-sql.js";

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
      sender INT, member INT, PRIMARY KEY (id, conversation)) WITHOUT ROWID;
    CREATE TEMP TABLE follower (id INTEGER PRIMARY KEY, target INT);
    CREATE TEMP TABLE thread (id INTEGER PRIMARY KEY, replies INT);`);
  mapToConversations(database, conversations);

  const { text, integer, moment, raw } = schema.columns("message", "m");
  const isReaction = isReactionSql(schema, "m");
  const involved = involvedSql(schema, "m");
  const sent = `max(ifnull(${moment("date")}, 0), 0)`;
  const rowWithGuid = (guid: string): string =>
    `(SELECT t.ROWID FROM message t WHERE ${schema.columns("message", "t").raw("guid")} = ${guid})`;
  // In the order of their own rows, the links follow the order of the messages on disk.
  const joined =
    (table: string, isDeleted: number): Step =>
    (inRange) =>
      `
    INSERT OR IGNORE INTO filed
    SELECT m.ROWID, conversation, ${sent}, ${isDeleted}, ${schema.columns(table, "j").moment("delete_date")}, 0, ${involved}
    FROM ${table} j NOT INDEXED CROSS JOIN conversation_of_chat c ON c.chat = j.chat_id CROSS JOIN message m ON m.ROWID = j.message_id
    WHERE ${inRange("j")} AND NOT ${isReaction}`;
  const related = `coalesce(${text("thread_originator_guid")}, ${targetGuidSql(schema, "m")})`;
  const room = `nullif(${text("cache_roomnames")}, '')`;
  const orphans: Step = (inRange) => `
    INSERT INTO filed SELECT m.ROWID, coalesce(
        (SELECT conversation FROM conversation_of_chat WHERE room = ${room}),
        CASE WHEN ${related} <> '' THEN (SELECT conversation FROM filed WHERE id = ${rowWithGuid(related)}) END,
        (SELECT conversation FROM conversation_of_handle WHERE handle = ${integer("handle_id")} AND ${room} IS NULL),
        0), ${sent}, 0, NULL, 1, ${involved}
    FROM message m WHERE NOT ${isReaction} AND m.ROWID IN (
      SELECT u.ROWID FROM message u WHERE ${inRange("u")} AND NOT EXISTS (SELECT 1 FROM filed WHERE id = u.ROWID))`;
  const followers: Step = (inRange) => `
    INSERT INTO follower SELECT m.ROWID, ${rowWithGuid(targetGuidSql(schema, "m"))} FROM message m
    WHERE ${inRange("m")} AND ${raw("associated_message_guid")} > ''
      AND (${isReaction} OR ${raw("balloon_bundle_id")} LIKE '%${POLLS_BUNDLE}')`;
  const threads: Step = (inRange) => `
    INSERT INTO thread SELECT root, 1 FROM (
      SELECT ${rowWithGuid(text("thread_originator_guid"))} AS root FROM message m
      WHERE ${inRange("m")} AND ${raw("thread_originator_guid")} > '' AND NOT ${isReaction}
    ) WHERE root IS NOT NULL ON CONFLICT DO UPDATE SET replies = replies + 1`;

  const steps = [
    ["chat_message_join", joined("chat_message_join", 0)],
    ["chat_recoverable_message_join", joined("chat_recoverable_message_join", 1)],
    ["message", orphans],
    ["message", followers],
    ["message", threads],
  ] as const;
  const results = steps.map(([table, step]) => runAroundDamage(database, table, step));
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
