import type { Database } from "../../core/sqlite.js";
import { IMPORTED } from "./tables.js";

export interface IndexCounts {
  /** What this update added, found changed, and found gone from the phone. */
  added: number;
  changed: number;
  gone: number;
  /** All the messages in the index. */
  messages: number;
  /** How many of them are no longer on the phone. */
  history: number;
  /** How many came from other phones and databases. */
  imported: number;
}

export function totalsOf(index: Database): Pick<IndexCounts, "messages" | "history" | "imported"> {
  const count = (where: string): number =>
    Number(index.prepare(`SELECT count(*) FROM messages ${where}`).pluck().get());
  return {
    messages: count(""),
    history: count("WHERE block IS NULL"),
    imported: count(`WHERE block = ${IMPORTED}`),
  };
}
