import type { Database } from "../../core/sqlite.js";
import type { AppChoice } from "../model/accounts.js";
import { IMPORTED, isOfApp } from "./tables.js";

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

export function totalsOf(
  index: Database,
  app: AppChoice = "messages",
): Pick<IndexCounts, "messages" | "history" | "imported"> {
  const count = (where: string): number =>
    Number(
      index
        .prepare(`SELECT count(*) FROM messages WHERE ${where} AND ${isOfApp(app, "guid")}`)
        .pluck()
        .get(),
    );
  return {
    messages: count("1"),
    history: count("block IS NULL"),
    imported: count(`block = ${IMPORTED}`),
  };
}
