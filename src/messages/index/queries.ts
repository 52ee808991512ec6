import type { Database } from "../../core/sqlite.js";
import { mergePeople } from "../../people/person.js";
import type { Chat, Person } from "../model/index.js";
import { BATCH_SIZE, type Catalogue, type Selection } from "../model/source.js";
import { readState } from "./index-file.js";
import { STORED_COLUMNS, type StoredMessage } from "./stored-message.js";

/** More add little to finding the candidates, which are checked anyway. */
const MOST_TRIGRAMS = 12;
/** A short term that begins more trigrams than this is so common that reading in order finds it sooner. */
const MOST_CONTINUATIONS = 300;
/** An id is never this far beyond its message's time. */
const ID_SLACK_MS = 86_400_000;

export interface IndexQuery extends Selection {
  terms?: readonly string[] | undefined;
  /** Whether to take the messages that are on the phone, those that are gone, or both, with earlier versions. */
  scope: "present" | "gone" | "all";
}

/** The messages that fit, in order of time. Each page is a query of its own, so an update never waits long. */
export function* findStored(database: Database, query: IndexQuery): Generator<StoredMessage[]> {
  const { terms = [], scope, chatIds, from, since, until, hasAttachment, newestFirst } = query;
  const match = matchExpression(database, terms);
  if (match === null) return;
  const id = match ? "search.rowid" : "m.id";
  const inWantedChats = "IN (SELECT value FROM json_each(@chats))";
  const conditions = [
    `${id} > @low AND ${id} < @high`,
    match && "search MATCH @match",
    scope === "present" && "+m.block IS NOT NULL",
    scope === "gone" && "m.block IS NULL",
    chatIds?.length === 1 && scope === "gone"
      ? "m.chat = @chat"
      : chatIds &&
        `(m.chat ${inWantedChats} OR (m.other_chats IS NOT NULL AND EXISTS (SELECT 1 FROM json_each(m.other_chats) WHERE value ${inWantedChats})))`,
    from &&
      `(m.sender IN (SELECT value FROM json_each(@senders))${from.includes(null) ? " OR m.sender IS NULL" : ""})`,
    (since !== undefined || until !== undefined) && "m.sent > 0 AND m.sent >= @since AND m.sent < @until",
    hasAttachment !== undefined && `m.has_attachment = ${Number(hasAttachment)}`,
    ...terms.map(
      (_, i) =>
        `(instr(m.words, @term${i})${scope === "present" ? "" : ` OR instr(m.past_words, @term${i})`})`,
    ),
  ];
  const page = database.prepare<[object], StoredMessage>(`
    SELECT ${STORED_COLUMNS} FROM ${match ? "search CROSS JOIN messages m ON m.id = search.rowid" : "messages m"}
    WHERE ${conditions.filter(Boolean).join(" AND ")} ORDER BY ${id} ${newestFirst ? "DESC" : "ASC"} LIMIT ${BATCH_SIZE}`);
  const parameters = {
    match,
    chat: chatIds?.[0],
    chats: JSON.stringify(chatIds),
    senders: JSON.stringify(from),
    since: since ?? 0,
    until: until ?? Number.MAX_SAFE_INTEGER,
    // The search table seeks only to bounds that are integers.
    low: BigInt((since ?? 0) - 1),
    high: BigInt(until === undefined ? Number.MAX_SAFE_INTEGER : until + ID_SLACK_MS),
    ...Object.fromEntries(terms.map((term, i) => [`term${i}`, term])),
  };
  for (;;) {
    const rows = page.all(parameters);
    const last = rows.at(-1);
    if (last) yield rows;
    if (!last || rows.length < BATCH_SIZE) return;
    parameters[newestFirst ? "high" : "low"] = BigInt(last.id);
  }
}

/** What the search table can narrow the messages down by: "" if nothing, and null if none can fit. */
function matchExpression(database: Database, terms: readonly string[]): string | null {
  const quoted = (trigram: string): string => `"${trigram.replaceAll('"', '""')}"`;
  const clauses: string[] = [];
  for (const term of terms) {
    const letters = [...term];
    const trigrams = letters.slice(2, 2 + MOST_TRIGRAMS).map((_, i) => letters.slice(i, i + 3).join(""));
    clauses.push(...trigrams.map(quoted));
    const continuations = trigrams.length > 0 ? undefined : trigramsStartingWith(database, term);
    if (continuations?.length === 0) return null;
    if (continuations) clauses.push(`(${continuations.map(quoted).join(" OR ")})`);
  }
  return clauses.join(" AND ");
}

/** Indexed text ends in two spaces, so every term of one or two characters begins a trigram. */
function trigramsStartingWith(database: Database, term: string): string[] | undefined {
  const next = database
    .prepare<[string], string>("SELECT term FROM trigrams WHERE term >= ? LIMIT 1")
    .pluck();
  const found: string[] = [];
  for (let trigram = next.get(term); trigram?.startsWith(term); trigram = next.get(`${trigram}\x01`)) {
    if (found.push(trigram) > MOST_CONTINUATIONS) return undefined;
  }
  return found;
}

/** The chats and people of the indexed backup, and with `withGone` those that only history has. */
export function storedCatalogue(database: Database, withGone: boolean): Catalogue {
  const chats = (): Chat[] =>
    database
      .prepare<[number], string>("SELECT json FROM chats WHERE is_gone <= ?")
      .pluck()
      .all(Number(withGone))
      .map((json) => ({ formerParticipants: [], ...JSON.parse(json) }));
  const people = (): Person[] => {
    const present: Person[] = JSON.parse(readState(database, "people") ?? "[]");
    if (!withGone) return present;
    const senders = database
      .prepare<[], [string, string]>(
        "SELECT json ->> 'senderName', sender FROM messages WHERE block IS NULL AND sender <> '' GROUP BY sender",
      )
      .raw()
      .all()
      .map(([name, address]) => ({ name, addresses: [address] }));
    return mergePeople([...present, ...chats().flatMap(({ participants }) => participants), ...senders]);
  };
  return { chats, people };
}
