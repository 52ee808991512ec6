import { addTo } from "../../core/grouping.js";
import type { Database } from "../../core/sqlite.js";
import type { Contact } from "../../people/contact.js";
import { type AppChoice, isChosen, PREFIXES } from "../model/accounts.js";
import type { Chat, Person } from "../model/index.js";
import { Joined, type Roster } from "../model/joined.js";
import type { Catalogue } from "../model/source.js";
import { isOfApp, readState } from "./tables.js";

export type ImportedKind = "chat" | "person" | "card" | "link";

interface ImportedRow {
  kind: ImportedKind;
  key: string;
  rank: number;
  json: string;
}

const toChat = (json: string): Chat => ({ formerParticipants: [], isFiltered: false, ...JSON.parse(json) });

/** The chats and people of the indexed backup alone. */
export function presentCatalogue(database: Database, app: AppChoice): Catalogue {
  const sql = `SELECT json FROM chats WHERE NOT is_gone AND ${isOfApp(app, "id")}`;
  return {
    chats: () => database.prepare<[], string>(sql).pluck().all().map(toChat),
    people: () =>
      PREFIXES.filter((prefix) => isChosen(app, prefix)).flatMap((prefix) =>
        JSON.parse(readState(database, `${prefix}people`) ?? "[]"),
      ),
  };
}

/**
 * The chats and people of the whole history. Messages are stored under a key for the chat that their own source
 * had, and chats are joined only here, so that the order in which sources came makes no difference.
 */
export class HistoryCatalogue extends Joined {
  readonly hasImports: boolean;
  readonly books: (readonly Contact[])[];
  readonly #byKey: ReadonlyMap<string, Chat>;

  /** With `presentOnly` it joins nothing but the apps of the indexed backup. */
  constructor(database: Database, app: AppChoice, presentOnly = false) {
    const byKey = new Map(
      database
        .prepare<[], [string, string]>(
          `SELECT id, json FROM chats WHERE ${isOfApp(app, "id")} AND ${presentOnly ? "NOT is_gone" : 1}
          ORDER BY is_gone, json ->> 'lastMessageAt' DESC, id`,
        )
        .raw()
        .all()
        .map(([key, json]) => [key, toChat(json)]),
    );
    const rosters = [phoneRoster(database, app, [...byKey.values()], presentOnly)];
    const isWanted = presentOnly ? 0 : isOfApp(app, "iif(kind = 'link', json ->> 0, key)");
    const rows = database
      .prepare<[], ImportedRow>(`SELECT * FROM imported WHERE ${isWanted} ORDER BY rank DESC, key`)
      .all();
    const byRank = new Map<number, ImportedRow[]>();
    const links = new Map<string, string[]>();
    for (const row of rows) {
      addTo(byRank, row.rank, row);
      if (row.kind === "chat") byKey.set(row.key, toChat(row.json));
      if (row.kind === "link") addTo(links, ...(JSON.parse(row.json) as [string, string]));
    }
    for (const same of byRank.values()) {
      const of = (kind: ImportedKind): ImportedRow[] => same.filter((row) => row.kind === kind);
      rosters.push({
        chats: of("chat").flatMap(({ key }) => byKey.get(key) ?? []),
        people: of("person").map(({ json }) => JSON.parse(json)),
        books: [of("card").map(({ json }) => JSON.parse(json))],
      });
    }
    const keys = new Map([...byKey].map(([key, chat]) => [chat, [key, ...(links.get(key) ?? [])]]));
    super(rosters, (chat) => (keys.get(chat) ?? []).map((key) => `stored ${key}`));
    this.#byKey = byKey;
    this.hasImports = rows.length > 0;
    this.books = rosters.flatMap(({ books }) => books);
  }

  idOf(key: string): string {
    const own = this.#byKey.get(key);
    return own ? this.chatFor(own).id : key;
  }

  keysOf(chatIds: readonly string[]): string[] {
    const wanted = new Set(chatIds);
    return [...this.#byKey.keys()].filter((key) => wanted.has(this.idOf(key)));
  }
}

function phoneRoster(database: Database, app: AppChoice, chats: Chat[], presentOnly: boolean): Roster {
  const contacts: Contact[] = JSON.parse(readState(database, "contacts") ?? "[]");
  const senders = database
    .prepare<[], [string, string]>(
      `SELECT json ->> 'senderName', sender FROM messages
      WHERE block IS NULL AND sender <> '' AND ${presentOnly ? 0 : isOfApp(app, "guid")} GROUP BY sender`,
    )
    .raw()
    .all()
    .map(([name, address]): Person => ({ name, addresses: [address] }));
  const inChats = chats.flatMap((chat) => [...chat.participants, ...chat.formerParticipants]);
  return {
    chats,
    people: [...presentCatalogue(database, app).people(), ...inChats, ...senders],
    books: [contacts],
  };
}
