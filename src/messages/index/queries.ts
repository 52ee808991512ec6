import type { Database } from "../../core/sqlite.js";
import type { AppChoice } from "../model/accounts.js";
import { BATCH_SIZE, type Selection } from "../model/source.js";
import { STORED_COLUMNS, type StoredMessage } from "./stored-message.js";
import { IMPORTED, IS_ABSENT, isOfApp } from "./tables.js";

/** More add little to finding the candidates, which are checked anyway. */
const MOST_TRIGRAMS = 12;
/** A short term that begins more trigrams than this, or is in many of the latest messages, is so common that reading in order finds it sooner. */
const MOST_CONTINUATIONS = 300;
/** An id is never this far beyond its message's time. */
const ID_SLACK_MS = 86_400_000;

const MOST_OF_ONE_MOMENT = 1000;

export interface IndexQuery extends Selection {
  app: AppChoice;
  terms?: readonly string[] | undefined;
  /** Whether to take the messages that are on the phone, those that left it, those that it lacks, or all. */
  scope: "present" | "gone" | "absent" | "all";
  /** Only the replies that have their own copy of what they answer. */
  isQuoting?: boolean | undefined;
  /** Only an index with imports has the column that orders them. */
  withPlace?: boolean | undefined;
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
    isOfApp(query.app, "m.guid"),
    scope === "present" && "+m.block >= 0",
    scope === "gone" && "m.block IS NULL",
    scope === "absent" && IS_ABSENT,
    chatIds && scope === "absent"
      ? `m.chat IN (${chatIds.map((_, i) => `@chat${i}`).join()})`
      : chatIds &&
        `(m.chat ${inWantedChats} OR (m.other_chats IS NOT NULL AND EXISTS (SELECT 1 FROM json_each(m.other_chats) WHERE value ${inWantedChats})))`,
    from &&
      `(m.sender IN (SELECT value FROM json_each(@senders))${from.includes(null) ? " OR m.sender IS NULL" : ""})`,
    (since !== undefined || until !== undefined) && "m.sent > 0 AND m.sent >= @since AND m.sent < @until",
    hasAttachment !== undefined && `m.has_attachment = ${Number(hasAttachment)}`,
    query.isQuoting && `instr(m.json, '"quote":')`,
    ...terms.map(
      (_, i) =>
        `(instr(m.words, @term${i})${scope === "present" ? "" : ` OR instr(m.past_words, @term${i})`})`,
    ),
  ];
  const page = database.prepare<[object], StoredMessage>(`
    SELECT ${STORED_COLUMNS}${query.withPlace ? ", m.place" : ""} FROM ${match ? "search CROSS JOIN messages m ON m.id = search.rowid" : "messages m"}
    WHERE ${conditions.filter(Boolean).join(" AND ")} ORDER BY ${id} ${newestFirst ? "DESC" : "ASC"} LIMIT ${BATCH_SIZE}`);
  const parameters = {
    match,
    ...Object.fromEntries(chatIds?.map((chat, i) => [`chat${i}`, chat]) ?? []),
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
  const inLatest = `SELECT count(*) FROM (SELECT words FROM messages ORDER BY id DESC LIMIT ${BATCH_SIZE}) WHERE instr(words, ?)`;
  if (Number(database.prepare(inLatest).pluck().get(term)) > BATCH_SIZE / 8) return undefined;
  const next = database
    .prepare<[string], string>("SELECT term FROM trigrams WHERE term >= ? LIMIT 1")
    .pluck();
  const found: string[] = [];
  for (let trigram = next.get(term); trigram?.startsWith(term); trigram = next.get(`${trigram}\x01`)) {
    if (found.push(trigram) > MOST_CONTINUATIONS) return undefined;
  }
  return found;
}

/** Imported messages of one moment lie in the order in which they came. This gives the order of their sources. */
export function* inSourceOrder(
  pages: Iterable<StoredMessage[]>,
  newestFirst: boolean,
): Generator<StoredMessage[]> {
  const direction = newestFirst ? -1 : 1;
  const isImported = ({ block }: StoredMessage): number => Number(block === IMPORTED);
  const compare = (a: StoredMessage, b: StoredMessage): number =>
    direction *
    (a.sent - b.sent ||
      isImported(a) - isImported(b) ||
      (isImported(a) ? (a.place ?? 0) - (b.place ?? 0) || (a.guid < b.guid ? -1 : 1) : a.id - b.id));
  let held: StoredMessage[] = [];
  for (const page of pages) {
    const lastId = page.at(-1)?.id ?? 0;
    const rows = [...held, ...page].sort(compare);
    const open = rows.findIndex(({ id }) => Math.abs(lastId - id) < MOST_OF_ONE_MOMENT);
    held = rows.splice(open);
    yield rows;
  }
  yield held;
}
