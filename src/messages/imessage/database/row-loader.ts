import type { Statement } from "better-sqlite3";
import type { Schema } from "../../../backup/sqlite-schema.js";
import { addTo } from "../../../core/grouping.js";
import type { Database } from "../../../core/sqlite.js";
import type { AttachmentRow, DeletedPartRow, Extras, MessageRow } from "../content/rows.js";
import { SUMMARY_KEYS } from "../content/summary.js";
import { ATTACHMENT, EXTRAS, SIGNS_OF_EXTRAS, selectList } from "./columns.js";
import { guidSql } from "./message-sql.js";

type BasicRow = [
  id: number,
  guid: string,
  text: string | null,
  bodyLength: number | null,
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

type ExtrasRow = [id: number, json: string, summary: Buffer | null, payload: Buffer | null];

const NONE: readonly never[] = [];

/**
 * Reads rows by id. Each value that crosses from SQLite costs time, so a batch comes as one JSON text
 * and one buffer of bodies, and the rare columns are fetched only for rows that use any.
 */
export class RowLoader {
  readonly #basics: Statement<[string], [json: string, bodies: Buffer | null]>;
  readonly #extras: Statement<[string], ExtrasRow>;
  readonly #attachments: Statement<[string], AttachmentRow>;
  readonly #deletedParts: Statement<[string], DeletedPartRow>;

  constructor(database: Database, schema: Schema) {
    const message = schema.columns("message", "m");
    const { text, blob, integer, moment, raw } = message;
    const hasExtras = [
      ...SIGNS_OF_EXTRAS.map(
        (key) => `${raw(EXTRAS[key][1])} <> ${["text", "blob"].includes(EXTRAS[key][0]) ? "''" : 0}`,
      ),
      summaryMattersSql(blob("message_summary_info")),
    ];
    this.#basics = database
      .prepare<[string], [string, Buffer | null]>(`
      SELECT json_group_array(json_array(m.ROWID, ${guidSql(schema, "m")}, ${text("text")}, length(${blob("attributedBody")}),
        ${integer("handle_id")}, ${integer("is_from_me")},
        CASE WHEN ${raw("is_from_me")} THEN coalesce(nullif(${text("destination_caller_id")}, ''), ${text("account")}) END, ${text("service")},
        ${moment("date")}, ${moment("date_delivered")}, ${moment("date_read")}, (SELECT replies FROM thread WHERE id = m.ROWID),
        CASE WHEN ${hasExtras.join(" OR ")} THEN 1 END)),
        CAST(group_concat(${blob("attributedBody")}, '') AS BLOB)
      FROM json_each(?) wanted CROSS JOIN message m ON m.ROWID = wanted.value`)
      .raw();
    const named = Object.entries(EXTRAS).flatMap(([key, [type, name]]) =>
      type === "blob" ? [] : `'${key}', ${message[type](name)}`,
    );
    this.#extras = database
      .prepare<[string], ExtrasRow>(`
      SELECT m.ROWID, json_object(${named.join(", ")}), ${blob(EXTRAS.summary[1])}, ${blob(EXTRAS.payload[1])}
      FROM json_each(?) wanted CROSS JOIN message m ON m.ROWID = wanted.value`)
      .raw();
    this.#attachments = database.prepare(`
      SELECT j.message_id AS messageId, ${attachmentGuidSql(schema)} AS guid, ${selectList(schema.columns("attachment", "a"), ATTACHMENT)}
      FROM json_each(?) wanted CROSS JOIN message_attachment_join j ON j.message_id = wanted.value
      CROSS JOIN attachment a ON a.ROWID = j.attachment_id ORDER BY a.ROWID`);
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
    const [json, bodies] = this.#basics.get(wanted) ?? ["[]", null];
    const basics: BasicRow[] = JSON.parse(json);
    const extras = this.#extrasOf(basics.filter((row) => row.at(-1)).map(([id]) => id));
    let bodyEnd = 0;
    for (const row of basics) {
      const [
        id,
        guid,
        text,
        bodyLength,
        handle,
        isFromMe,
        ownAddress,
        service,
        sent,
        delivered,
        read,
        replyCount,
      ] = row;
      bodyEnd += bodyLength ?? 0;
      const body = bodies && bodyLength ? bodies.subarray(bodyEnd - bodyLength, bodyEnd) : null;
      rows.set(id, {
        guid,
        text,
        body,
        handle,
        isFromMe: Boolean(isFromMe),
        // An account is written "E:me@example.com" or "P:+12025550100".
        ownAddress: (ownAddress?.[1] === ":" ? ownAddress.slice(2) : ownAddress) || null,
        service,
        sent,
        delivered,
        read,
        replyCount: replyCount ?? 0,
        extras: extras.get(id),
        attachments: attachments.get(id) ?? NONE,
        deletedParts: deletedParts.get(id) ?? NONE,
      });
    }
    return rows;
  }

  #extrasOf(ids: readonly number[]): Map<number, Extras> {
    const rows = ids.length > 0 ? this.#extras.all(JSON.stringify(ids)) : [];
    return new Map(
      rows.map(([id, json, summary, payload]) => [id, Object.assign(JSON.parse(json), { summary, payload })]),
    );
  }
}

export function attachmentGuidSql(schema: Schema): string {
  return `coalesce(${schema.columns("attachment", "a").text("guid")}, 'attachment-' || a.ROWID)`;
}

/** Nearly every row has a summary that says nothing. One that matters is XML, which sorts first, or holds one of our keys. */
function summaryMattersSql(summary: string): string {
  const BINARY_STRING_MARKER = 0x50;
  const keys = SUMMARY_KEYS.map((key) =>
    Buffer.from([BINARY_STRING_MARKER + key.length, ...Buffer.from(key)]).toString("hex"),
  );
  const binary = Buffer.from("bplist").toString("hex");
  return [`${summary} < x'${binary}'`, ...keys.map((key) => `instr(${summary}, x'${key}')`)].join(" OR ");
}

function byMessage<Row extends { messageId: number }>(rows: Row[]): Map<number, Row[]> {
  const lists = new Map<number, Row[]>();
  for (const row of rows) addTo(lists, row.messageId, row);
  return lists;
}
