import { basename, extname } from "node:path/posix";
import type { Statement } from "better-sqlite3";
import type { Schema } from "../../../backup/sqlite-schema.js";
import type { Database } from "../../../core/sqlite.js";
import { LIVE_SUFFIX, STILL_PHOTO } from "../../model/files.js";
import type { Attachment } from "../../model/index.js";

type Row = [guid: string | null, path: string | null, name: string | null];

/** Each device keeps an attachment under a path of its own, and forgets it when the file moves to iCloud. */
export class OwnPaths {
  readonly #rows: Statement<[object], Row>;
  /** One attachment is asked about several times in a row. */
  #last = { key: "", rows: [] as Row[] };

  constructor(database: Database, schema: Schema) {
    const { raw, text } = schema.columns("attachment", "a");
    const select = `SELECT ${text("guid")}, ${text("filename")}, ${text("transfer_name")}`;
    this.#rows = database
      .prepare<[object], Row>(`${select} FROM attachment a WHERE ${raw("guid")} = @guid
        UNION ${select} FROM message m CROSS JOIN message_attachment_join j ON j.message_id = m.ROWID
        CROSS JOIN attachment a ON a.ROWID = j.attachment_id WHERE ${schema.columns("message", "m").raw("guid")} = @messageGuid`)
      .raw();
  }

  /** This database's path for an attachment of any source. A name counts only if the message has it once. */
  of({ guid: given, messageGuid, name }: Attachment): string | undefined {
    const isLive = given.endsWith(LIVE_SUFFIX);
    const guid = isLive ? given.slice(0, -LIVE_SUFFIX.length) : given;
    const asAsked = (text: string): string => (isLive ? text.replace(STILL_PHOTO, "") + extname(name) : text);
    const key = `${messageGuid} ${guid}`;
    if (this.#last.key !== key) this.#last = { key, rows: this.#rows.all({ guid, messageGuid }) };
    const { rows } = this.#last;
    const named = rows.filter((row) => asAsked(row[2] || basename(row[1] ?? "")) === name);
    const path = (rows.find((row) => row[0] === guid) ?? (named.length === 1 ? named[0] : undefined))?.[1];
    return path ? asAsked(path) : undefined;
  }
}
