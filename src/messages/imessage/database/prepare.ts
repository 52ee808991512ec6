import { Schema } from "../../../backup/sqlite-schema.js";
import { IbackupError } from "../../../core/errors.js";
import type { Database } from "../../../core/sqlite.js";
import { APPLE_EPOCH_MS } from "../../../plist/values.js";

/** The tables that the reader names, with the columns that it cannot do without. */
const TABLES: Readonly<Record<string, string>> = {
  message: "guid TEXT UNIQUE",
  handle: "id",
  chat: "guid",
  attachment: "guid",
  chat_lookup: "chat, identifier",
  chat_handle_join: "chat_id, handle_id",
  chat_message_join: "chat_id, message_id",
  chat_recoverable_message_join: "chat_id, message_id",
  message_attachment_join: "message_id, attachment_id",
  recoverable_message_part: "message_id",
};

/**
 * Makes any generation of the database answer the reader's queries, by adding tables in memory.
 * A database with no tables at all reads as one without messages.
 */
export function prepareDatabase(database: Database): Schema {
  // Lets SQLite read what is left of a file that was cut short. The connection stays read-only.
  database.unsafeMode(true).pragma("writable_schema = ON");
  database.pragma("temp_store = MEMORY");
  // In KiB. Pages of messages are seldom needed twice.
  database.pragma("cache_size = -4096");
  const found = new Schema(database);
  if (!found.has("message", "date") && database.prepare("SELECT 1 FROM sqlite_master").get()) {
    throw new IbackupError("MALFORMED_DATA", "The database has no table of messages.", {
      hint: "Name a backup, a phone's sms.db or a Mac's chat.db.",
    });
  }
  if (found.has("msg_group") && !found.has("chat_message_join")) convertLegacy(database, found);
  const converted = new Schema(database);
  for (const [table, columns] of Object.entries(TABLES)) {
    if (!converted.has(table)) database.exec(`CREATE TEMP TABLE ${table} (${columns})`);
  }
  return new Schema(database);
}

/**
 * Hides the tables of iOS 5 and older behind copies in today's shape. In iOS 5, "madrid" is iMessage,
 * and a piece without a type is the preview for the list of conversations.
 */
function convertLegacy(database: Database, schema: Schema): void {
  const { raw } = schema.columns("message", "m");
  const isMadrid = `${raw("is_madrid")} = 1`;
  const address = `CASE WHEN ${isMadrid} THEN ${raw("madrid_handle")} ELSE m.address END`;
  database.exec(`
    CREATE TEMP TABLE handle AS SELECT id FROM (
      SELECT address AS id FROM group_member UNION SELECT ${address} FROM main.message m) WHERE id <> '';
    CREATE INDEX temp.handle_id ON handle (id);
    CREATE TEMP TABLE chat (ROWID INTEGER PRIMARY KEY, chat_identifier, style);
    INSERT INTO chat SELECT group_id, iif(count(*) > 1, 'chat' || group_id, address), iif(count(*) > 1, 43, 45)
      FROM group_member WHERE typeof(group_id) = 'integer' GROUP BY group_id;
    CREATE TEMP TABLE chat_handle_join AS
      SELECT group_id AS chat_id, handle.ROWID AS handle_id FROM group_member JOIN handle ON id = address;
    CREATE TEMP TABLE chat_message_join AS SELECT group_id AS chat_id, ROWID AS message_id FROM main.message;
    CREATE INDEX temp.message_of_chat ON chat_message_join (chat_id, message_id);
    CREATE TEMP TABLE attachment AS SELECT message_id, content_type AS mime_type, content_loc AS transfer_name,
        '~/Library/SMS/Parts/' || message_id || '-' || part_id AS filename
      FROM msg_pieces WHERE trim(content_type) NOT IN ('', 'text/plain', 'application/smil');
    CREATE TEMP TABLE message_attachment_join AS SELECT message_id, ROWID AS attachment_id FROM attachment;
    CREATE TEMP TABLE message (ROWID INTEGER PRIMARY KEY, text, subject, date, handle_id, is_from_me, service);
    INSERT INTO temp.message SELECT m.ROWID, coalesce(m.text, pieces.text), ${raw("subject")},
        iif(${isMadrid}, m.date, nullif(m.date, 0) - ${APPLE_EPOCH_MS / 1000}),
        (SELECT ROWID FROM handle WHERE id = ${address}),
        iif(${isMadrid}, ${raw("madrid_flags")} & 4 <> 0, m.flags & 1), iif(${isMadrid}, 'iMessage', 'SMS')
      FROM main.message m LEFT JOIN (
        SELECT message_id, group_concat(data, char(10)) AS text FROM msg_pieces
        WHERE content_type = 'text/plain' GROUP BY message_id) pieces ON message_id = m.ROWID;`);
}
