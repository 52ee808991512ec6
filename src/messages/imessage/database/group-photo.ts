import type { Schema } from "../../../backup/sqlite-schema.js";
import type { Database } from "../../../core/sqlite.js";
import { parsePlist } from "../../../plist/parse.js";
import { asDict, asString } from "../../../plist/values.js";

/** `item_type` 3 with these actions sets and removes the photo. */
const PHOTO_EVENT = { itemType: 3, actions: "1, 2", set: 1 } as const;

/** Where the photo of a group with these rows of `chat` may lie, the likeliest path first. */
export function* groupPhotoPaths(
  database: Database,
  schema: Schema,
  rows: readonly number[],
): Generator<string> {
  const valuesOf = <Value>(sql: string, ...values: string[]): Value[] =>
    database
      .prepare<string[], Value | null>(sql)
      .pluck()
      .all(...values)
      .filter((value) => value !== null);
  const file = schema.columns("attachment", "a");
  const properties = schema.columns("chat", "c").blob("properties");
  for (const plist of valuesOf<Buffer>(
    `SELECT ${properties} FROM chat c WHERE c.ROWID IN (${rows.join()}) ORDER BY c.ROWID DESC`,
  )) {
    const guid = photoGuidIn(plist);
    if (guid)
      yield* valuesOf<string>(
        `SELECT ${file.text("filename")} FROM attachment a WHERE ${file.raw("guid")} = ?`,
        guid,
      );
  }
  const { raw } = schema.columns("message", "m");
  yield* valuesOf<string>(`SELECT ${file.text("filename")} FROM (
      SELECT m.ROWID AS id, ${raw("group_action_type")} AS action
      FROM chat_message_join c CROSS JOIN message m ON m.ROWID = c.message_id
      WHERE c.chat_id IN (${rows.join()}) AND ${raw("item_type")} = ${PHOTO_EVENT.itemType}
        AND ${raw("group_action_type")} IN (${PHOTO_EVENT.actions})
      ORDER BY ${raw("date")} DESC, m.ROWID DESC LIMIT 1) latest
    CROSS JOIN message_attachment_join j ON j.message_id = latest.id CROSS JOIN attachment a ON a.ROWID = j.attachment_id
    WHERE action = ${PHOTO_EVENT.set}`);
}

function photoGuidIn(plist: Buffer): string | undefined {
  try {
    return asString(asDict(parsePlist(plist))?.groupPhotoGuid);
  } catch {
    // The event that set the photo names it too.
    return undefined;
  }
}
