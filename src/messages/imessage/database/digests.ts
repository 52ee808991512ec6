import { createHash, randomBytes } from "node:crypto";
import { isCorruption } from "../../../backup/sqlite-file.js";
import type { Schema } from "../../../backup/sqlite-schema.js";
import type { Database } from "../../../core/sqlite.js";
import type { Directory } from "../../../people/directory.js";
import { COLUMNS_READ } from "./columns.js";
import type { Conversation } from "./conversations.js";
import { BLOCK_BITS } from "./filed-messages.js";

/**
 * For each block of row ids, a hash of everything that its messages are made from. Old rows change
 * too, and hashing them takes a small part of the time that decoding them does.
 */
export function* blockDigests(
  database: Database,
  schema: Schema,
  directory: Directory,
  conversations: readonly Conversation[],
): Generator<[block: number, digest: Buffer]> {
  addLabels(database, directory, conversations);
  const listOf = (table: keyof typeof COLUMNS_READ, alias: string): string =>
    COLUMNS_READ[table].map(schema.columns(table, alias).raw).join(", ");
  const { raw } = schema.columns("message", "m");
  const labelOf = (column: string): string =>
    `CASE WHEN ${raw(column)} THEN (SELECT label FROM handle_label WHERE id = ${raw(column)}) END`;
  const message = `m.ROWID, ${listOf("message", "m")}, ${labelOf("handle_id")}, ${labelOf("other_handle")}`;
  const attachments = "message_attachment_join j CROSS JOIN attachment a ON a.ROWID = j.attachment_id";
  const part = schema.columns("recoverable_message_part", "p");
  const sources = [
    [message, "message m", "m.ROWID"],
    [
      "f.id, label, is_deleted, deleted, is_orphaned",
      "filed f CROSS JOIN conversation_label c ON c.id = f.conversation",
      "f.id",
    ],
    [`target, ${message}`, "follower f CROSS JOIN message m ON m.ROWID = f.id", "target"],
    [`j.message_id, ${listOf("attachment", "a")}`, attachments, "j.message_id"],
    [listOf("attachment", "a"), `follower f CROSS JOIN ${attachments} AND j.message_id = f.id`, "target"],
    ["id, replies", "thread", "id"],
    [
      `message_id, ${part.raw("part_index")}, ${part.raw("part_text")}`,
      "recoverable_message_part p",
      "message_id",
    ],
  ].map(
    ([columns, tables, id]) =>
      `(SELECT CAST(group_concat(concat_ws('|', ${columns})) AS BLOB) FROM ${tables} WHERE ${id} BETWEEN @first AND @last)`,
  );
  const contents = database.prepare<[object], (Buffer | null)[]>(`SELECT ${sources.join(", ")}`).raw();

  for (const block of database
    .prepare<[], number>(`SELECT DISTINCT id >> ${BLOCK_BITS} FROM filed`)
    .pluck()
    .all()) {
    const first = BigInt(block) << BigInt(BLOCK_BITS);
    const hash = createHash("sha256");
    try {
      for (const content of contents.get({ first, last: first + BigInt(2 ** BLOCK_BITS - 1) }) ?? [])
        hash.update(content ?? "-");
    } catch (error) {
      if (!isCorruption(error)) throw error;
      hash.update(randomBytes(16));
    }
    yield [block, hash.digest()];
  }
}

/** Row ids say nothing across backups, and a new name in the address book changes messages too. */
function addLabels(database: Database, directory: Directory, conversations: readonly Conversation[]): void {
  const fill = (table: string, labels: [number, string][]): void => {
    database.exec(`CREATE TEMP TABLE IF NOT EXISTS ${table} (id INTEGER PRIMARY KEY, label TEXT)`);
    const add = database.prepare(`INSERT OR REPLACE INTO ${table} VALUES (?, ?)`);
    for (const label of labels) add.run(label);
  };
  const handles = database.prepare<[], number>("SELECT ROWID FROM handle").pluck().all();
  const labelOf = (id: number): string => `${directory.handle(id)?.address} ${directory.handle(id)?.name}`;
  fill(
    "handle_label",
    handles.map((id) => [id, labelOf(id)]),
  );
  fill(
    "conversation_label",
    conversations.map(({ id, partner }, number) => [
      number,
      partner === undefined ? id : `${id} ${labelOf(partner)}`,
    ]),
  );
}
