import { basename, extname } from "node:path/posix";
import type { Statement } from "better-sqlite3";
import type { Schema } from "../../../backup/sqlite-schema.js";
import type { Database } from "../../../core/sqlite.js";
import { LIVE_SUFFIX, STILL_PHOTO } from "../../model/files.js";
import type { Attachment } from "../../model/index.js";

type Row = [guid: string | null, path: string | null, name: string | null];

/** Stands in a message's text for each of its attachments. */
const MARK = Buffer.from("\uFFFC").toString("latin1");

/** Each device keeps an attachment under a path of its own, and forgets it when the file moves to iCloud. */
export class OwnPaths {
  readonly #rows: Statement<[object], Row>;
  readonly #body: Statement<[string], Buffer | null>;
  /** One attachment is asked about several times in a row. */
  #last = { key: "", rows: [] as Row[] };

  constructor(database: Database, schema: Schema) {
    const { raw, text } = schema.columns("attachment", "a");
    const message = schema.columns("message", "m");
    const select = `SELECT ${text("guid")}, ${text("filename")}, ${text("transfer_name")}`;
    this.#rows = database
      .prepare<[object], Row>(`${select} FROM attachment a WHERE ${raw("guid")} = @guid
        UNION ${select} FROM message m CROSS JOIN message_attachment_join j ON j.message_id = m.ROWID
        CROSS JOIN attachment a ON a.ROWID = j.attachment_id WHERE ${message.raw("guid")} = @messageGuid`)
      .raw();
    this.#body = database
      .prepare<
        [string],
        Buffer | null
      >(`SELECT coalesce(${message.blob("attributedBody")}, ${message.blob("text")})
        FROM message m WHERE ${message.raw("guid")} = ?`)
      .pluck();
  }

  /**
   * This database's path for an attachment of any source. A name counts only if the message has it once,
   * which nobody knows of a message that has lost a row.
   */
  of({ guid: given, messageGuid, name }: Attachment): string | undefined {
    const isLive = given.endsWith(LIVE_SUFFIX);
    const guid = isLive ? given.slice(0, -LIVE_SUFFIX.length) : given;
    const asAsked = (text: string): string => (isLive ? text.replace(STILL_PHOTO, "") + extname(name) : text);
    const key = `${messageGuid} ${guid}`;
    if (this.#last.key !== key) this.#last = { key, rows: this.#rows.all({ guid, messageGuid }) };
    const { rows } = this.#last;
    const named = rows.filter((row) => asAsked(row[2] || basename(row[1] ?? "")) === name);
    const byName = (): Row | undefined =>
      named.length === 1 && this.#countMarks(messageGuid) <= rows.length ? named[0] : undefined;
    const path = (rows.find((row) => row[0] === guid) ?? byName())?.[1];
    return path ? asAsked(path) : undefined;
  }

  #countMarks(messageGuid: string): number {
    return (this.#body.get(messageGuid)?.toString("latin1") ?? "").split(MARK).length - 1;
  }
}
