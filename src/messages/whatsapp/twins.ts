// A photo or video that is sent in HD has a second row, which only another database ties to the first.
import { Schema } from "../../backup/sqlite-schema.js";
import type { AppContext } from "../model/app.js";
import { ASSOCIATIONS_FILE } from "./paths.js";

const TABLE = "message_parent_association";
const HD_TYPES = [5, 10];

export type Twin = [stanzaId: string, parentStanzaId: string];

export async function readTwins({ openBeside }: AppContext): Promise<Twin[]> {
  const database = await openBeside(ASSOCIATIONS_FILE);
  try {
    const schema = database && new Schema(database);
    if (!database || !schema?.has(TABLE)) return [];
    const { text, integer } = schema.columns(TABLE, "a");
    const sql = `SELECT ${text("stanza_id")}, ${text("parent_stanza_id")} FROM ${TABLE} a
      WHERE ${integer("type")} IN (${HD_TYPES})`;
    return database.prepare<[], Twin>(sql).raw().all();
  } finally {
    database?.close();
  }
}
