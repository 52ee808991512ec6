import type { Statement } from "better-sqlite3";
import type { Database } from "../../core/sqlite.js";
import type { AttachmentRow, DeletedPartRow, Extras, MessageRow } from "../content/rows.js";
import { SUMMARY_KEYS } from "../content/summary.js";
import { addTo } from "../grouping.js";
import { guidSql, ownAddressSql } from "./message-sql.js";
import type { Columns, Schema } from "./schema.js";

type BasicRow = [
  id: number,
  guid: string,
  text: string | null,
  body: Buffer | null,
  handle: number | null,
  isFromMe: number | null,
  ownAddress: string | null,
  service: string | null,
  sent: number | null,
  delivered: number | null,
  read: number | null,
  replyCount: number | null,
  hasExtras: number | null,
];
type ColumnTable<Row> = Readonly<Record<keyof Row, readonly [keyof Columns, string]>>;

const EXTRAS: ColumnTable<Extras> = {
  subject: ["text", "subject"],
  summary: ["blob", "message_summary_info"],
  bundleId: ["text", "balloon_bundle_id"],
  payload: ["blob", "payload_data"],
  threadRoot: ["text", "thread_originator_guid"],
  threadPart: ["text", "thread_originator_part"],
  effect: ["text", "expressive_send_style_id"],
  target: ["text", "associated_message_guid"],
  association: ["integer", "associated_message_type"],
  emoji: ["text", "associated_message_emoji"],
  itemType: ["integer", "item_type"],
  actionType: ["integer", "group_action_type"],
  otherHandle: ["integer", "other_handle"],
  groupTitle: ["text", "group_title"],
  shareStatus: ["integer", "share_status"],
  shareDirection: ["integer", "share_direction"],
  isAudio: ["integer", "is_audio_message"],
  error: ["integer", "error"],
  wasDowngraded: ["integer", "was_downgraded"],
  scheduleType: ["integer", "schedule_type"],
  edited: ["moment", "date_edited"],
  retracted: ["moment", "date_retracted"],
};
/** The other extras mean something only beside one of these, or beside a summary. */
const SIGNS_OF_EXTRAS = [
  "subject",
  "bundleId",
  "payload",
  "threadRoot",
  "effect",
  "association",
  "itemType",
  "isAudio",
  "error",
  "wasDowngraded",
  "scheduleType",
  "retracted",
] as const;

const ATTACHMENT: ColumnTable<Omit<AttachmentRow, "messageId" | "guid">> = {
  path: ["text", "filename"],
  name: ["text", "transfer_name"],
  mimeType: ["text", "mime_type"],
  uti: ["text", "uti"],
  size: ["integer", "total_bytes"],
  created: ["moment", "created_date"],
  transferState: ["integer", "transfer_state"],
  isSticker: ["integer", "is_sticker"],
  isHidden: ["integer", "hide_attachment"],
  description: ["text", "emoji_image_short_description"],
};

const BASIC_COLUMNS = [
  "guid",
  "text",
  "attributedBody",
  "handle_id",
  "is_from_me",
  "destination_caller_id",
  "account",
  "service",
  "date",
  "date_delivered",
  "date_read",
];
/** Every column that is read, so that the index can tell whether a row has changed. */
export const COLUMNS_READ = {
  message: [...BASIC_COLUMNS, ...Object.values(EXTRAS).map(([, name]) => name)],
  attachment: ["guid", ...Object.values(ATTACHMENT).map(([, name]) => name)],
} as const;

const NONE: readonly never[] = [];

/** Reads rows by id. Each column costs time, so the rare ones are fetched only for rows that use any. */
export class RowLoader {
  readonly #basics: Statement<[string], BasicRow>;
  readonly #extras: Statement<[number], Extras>;
  readonly #attachments: Statement<[string], AttachmentRow>;
  readonly #deletedParts: Statement<[string], DeletedPartRow>;

  constructor(database: Database, schema: Schema) {
    const message = schema.columns("message", "m");
    const { text, blob, integer, moment, raw } = message;
    const hasExtras = [
      ...SIGNS_OF_EXTRAS.map((key) => `${raw(EXTRAS[key][1])} NOT IN (0, '')`),
      summaryMattersSql(blob("message_summary_info")),
    ];
    this.#basics = database
      .prepare<[string], BasicRow>(`
      SELECT m.ROWID, ${guidSql(schema, "m")}, ${text("text")}, ${blob("attributedBody")}, ${integer("handle_id")}, ${integer("is_from_me")},
        CASE WHEN ${integer("is_from_me")} THEN ${ownAddressSql(schema, "m")} END, ${text("service")},
        ${moment("date")}, ${moment("date_delivered")}, ${moment("date_read")}, (SELECT replies FROM thread WHERE id = m.ROWID),
        CASE WHEN ${hasExtras.join(" OR ")} THEN 1 END
      FROM json_each(?) wanted CROSS JOIN message m ON m.ROWID = wanted.value`)
      .raw();
    this.#extras = database.prepare(`SELECT ${select(message, EXTRAS)} FROM message m WHERE m.ROWID = ?`);
    this.#attachments = database.prepare(`
      SELECT j.message_id AS messageId, ${attachmentGuidSql(schema)} AS guid, ${select(schema.columns("attachment", "a"), ATTACHMENT)}
      FROM message_attachment_join j CROSS JOIN attachment a ON a.ROWID = j.attachment_id
      WHERE j.message_id IN (SELECT value FROM json_each(?)) ORDER BY a.ROWID`);
    const part = schema.columns("recoverable_message_part", "p");
    this.#deletedParts = database.prepare(`
      SELECT p.message_id AS messageId, ifnull(${part.integer("part_index")}, 0) AS part, ${part.blob("part_text")} AS body
      FROM recoverable_message_part p WHERE p.message_id IN (SELECT value FROM json_each(?))`);
  }

  load(ids: readonly number[]): Map<number, MessageRow> {
    const wanted = JSON.stringify(ids);
    const attachments = byMessage(this.#attachments.all(wanted));
    const deletedParts = byMessage(this.#deletedParts.all(wanted));
    const rows = new Map<number, MessageRow>();
    for (const [
      id,
      guid,
      text,
      body,
      handle,
      isFromMe,
      ownAddress,
      service,
      sent,
      delivered,
      read,
      replyCount,
      hasExtras,
    ] of this.#basics.all(wanted)) {
      rows.set(id, {
        guid,
        text,
        body,
        handle,
        isFromMe: Boolean(isFromMe),
        ownAddress,
        service,
        sent,
        delivered,
        read,
        replyCount: replyCount ?? 0,
        extras: hasExtras ? this.#extras.get(id) : undefined,
        attachments: attachments.get(id) ?? NONE,
        deletedParts: deletedParts.get(id) ?? NONE,
      });
    }
    return rows;
  }
}

export function attachmentGuidSql(schema: Schema): string {
  return `coalesce(${schema.columns("attachment", "a").text("guid")}, 'attachment-' || a.ROWID)`;
}

/** Nearly every row has a summary that says nothing. One that matters is XML, or holds one of our keys. */
function summaryMattersSql(summary: string): string {
  const BINARY_STRING_MARKER = 0x50;
  const keys = SUMMARY_KEYS.map((key) =>
    Buffer.from([BINARY_STRING_MARKER + key.length, ...Buffer.from(key)]).toString("hex"),
  );
  const tests = [
    `substr(${summary}, 1, 1) <> CAST('b' AS BLOB)`,
    ...keys.map((key) => `instr(${summary}, x'${key}')`),
  ];
  return `length(${summary}) > 0 AND (${tests.join(" OR ")})`;
}

function select(columns: Columns, table: Readonly<Record<string, readonly [keyof Columns, string]>>): string {
  return Object.entries(table)
    .map(([key, [type, name]]) => `${columns[type](name)} AS ${key}`)
    .join(", ");
}

function byMessage<Row extends { messageId: number }>(rows: Row[]): Map<number, Row[]> {
  const lists = new Map<number, Row[]>();
  for (const row of rows) addTo(lists, row.messageId, row);
  return lists;
}
