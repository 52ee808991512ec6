// SQL about a row of `message`, shared by the queries of this folder.

import type { Schema } from "../../../backup/sqlite-schema.js";
import { ITEM } from "../content/events.js";
import { ASSOCIATION } from "../content/reactions.js";

/** The oldest databases have no guids. The row id alone would make different phones' messages equal. */
export function guidSql(schema: Schema, alias: string): string {
  const { text } = schema.columns("message", alias);
  return `coalesce(nullif(${text("guid")}, ''), 'row-' || ${alias}.ROWID || '-' || ifnull(${text("date")}, 0))`;
}

/** Whether the row is a reaction or a vote, which only changes another message. */
export function isReactionSql(schema: Schema, alias: string): string {
  const { integer, text } = schema.columns("message", alias);
  const type = integer("associated_message_type");
  return `ifnull((${type} = ${ASSOCIATION.sticker} OR ${type} BETWEEN ${ASSOCIATION.firstTapback} AND ${ASSOCIATION.vote})
    AND ${text("associated_message_guid")} <> '', 0)`;
}

/** Two columns: the handle that wrote the row, and the one that it adds or removes. */
export function involvedSql(schema: Schema, alias: string): string {
  const { raw, integer } = schema.columns("message", alias);
  return `CASE WHEN ${raw("is_from_me")} THEN 0 ELSE ifnull(${integer("handle_id")}, 0) END,
    CASE WHEN ${raw("item_type")} = ${ITEM.membership} THEN ifnull(${integer("other_handle")}, 0) ELSE 0 END`;
}

/** The guid in "p:2/GUID", "bp:GUID" or "GUID". */
export function targetGuidSql(schema: Schema, alias: string): string {
  const target = schema.columns("message", alias).text("associated_message_guid");
  return `CASE WHEN ${target} GLOB 'p:*' THEN substr(${target}, instr(${target}, '/') + 1)
    WHEN ${target} GLOB 'bp:*' THEN substr(${target}, 4) ELSE ${target} END`;
}
