import type { Schema } from "../../../backup/sqlite-schema.js";
import { addTo, groupBySharedKeys } from "../../../core/grouping.js";
import type { Database } from "../../../core/sqlite.js";
import type { Contact } from "../../../people/address-book.js";
import { Directory, type Handle, UNKNOWN_NAME } from "../../../people/directory.js";
import type { Chat, Person } from "../../model/index.js";

const STYLE = { group: 43, direct: 45 } as const;

/** The rows of `chat` that the phone shows as one thread. */
export interface Conversation extends Pick<Chat, "id" | "name" | "isGroup" | "participants"> {
  rows: { id: number; room: string | null }[];
  /** The handles whose orphaned messages belong here. */
  handles: number[];
}

const UNFILED: Conversation = {
  id: "unfiled",
  name: "Unfiled messages",
  isGroup: false,
  participants: [],
  rows: [],
  handles: [],
};

interface ChatRow {
  id: number;
  guid: string | null;
  identifier: string | null;
  style: number | null;
  room: string | null;
  title: string | null;
}

interface Thread {
  row?: ChatRow;
  isGroup: boolean;
  members: Person[];
}

/** Who there is, and which conversations. The first conversation is the one for unfiled messages. */
export function readConversations(
  database: Database,
  schema: Schema,
  contacts: readonly Contact[],
  ownerName: string,
): { directory: Directory; conversations: Conversation[] } {
  const rows = readChats(database, schema);
  const memberIds = pairs<number>(
    database,
    "SELECT chat_id, handle_id FROM chat_handle_join ORDER BY handle_id",
  );
  const lookups = pairs<string>(database, "SELECT chat, identifier FROM chat_lookup");
  const handles = readHandles(database, schema);
  // A direct chat can have lost its handle, and still names the person.
  const known = new Set(handles.map(({ id }) => id));
  for (const row of rows) {
    if (isGroup(row, 0) || !row.identifier || memberIds.get(row.id)?.some((id) => known.has(id))) continue;
    handles.push({ id: -row.id, address: row.identifier, country: null, personId: null });
    addTo(memberIds, row.id, -row.id);
  }
  const directory = new Directory(handles, contacts, ownerName);
  const handlesOf = new Map<Person | undefined, number[]>();
  for (const { id } of handles) addTo(handlesOf, directory.handle(id)?.person, id);

  const threads = rows.map((row): Thread => {
    const members = [...new Set(memberIds.get(row.id)?.flatMap((id) => directory.handle(id)?.person ?? []))];
    return { row, isGroup: isGroup(row, members.length), members };
  });
  // Everyone has a direct conversation, if only for orphans; those that stay empty are never listed.
  const all = [...threads, ...directory.people.map((person) => ({ isGroup: false, members: [person] }))];
  const taken = new Set([UNFILED.id]);
  const conversations = mergeThreads(all, lookups).map((merged) => {
    const conversation = toConversation(merged, handlesOf);
    const { id } = conversation;
    for (let n = 2; taken.has(conversation.id); n++) conversation.id = `${id}-${n}`;
    taken.add(conversation.id);
    return conversation;
  });
  return { directory, conversations: [UNFILED, ...conversations] };
}

function mergeThreads(threads: Thread[], lookups: Map<number, string[]>): Thread[][] {
  const membersOf = (thread: Thread): string =>
    thread.members
      .map(({ addresses }) => addresses[0])
      .sort()
      .join("\n");
  const titles = new Map<string, string[]>();
  for (const thread of threads)
    if (thread.isGroup && thread.row?.title) addTo(titles, membersOf(thread), thread.row.title);

  return groupBySharedKeys(threads, (thread) => {
    const { row, isGroup, members } = thread;
    const kind = isGroup ? "group" : "direct";
    // An unnamed group joins the named one with the same people, unless there are several to choose from.
    const candidates = [...new Set(titles.get(membersOf(thread)))];
    const title = isGroup ? (row?.title ?? (candidates.length === 1 ? candidates[0] : "")) : "";
    return [
      members.length > 0 && `${kind} of ${membersOf(thread)} named ${title}`,
      isGroup && row?.identifier && `group ${row.identifier}`,
      ...((row && lookups.get(row.id)) ?? []).map(
        (identifier) => identifier && `${kind} lookup ${identifier}`,
      ),
    ];
  });
}

function toConversation(threads: Thread[], handlesOf: Map<Person | undefined, number[]>): Conversation {
  const isGroup = threads.some((thread) => thread.isGroup);
  const rows = threads.flatMap(({ row }) => row ?? []);
  const participants = [...new Set(threads.flatMap(({ members }) => members))];
  const identifier = rows[0] && (rows[0].identifier ?? rows[0].guid ?? `chat-${rows[0].id}`);
  const names = participants.map(({ name }) => name).join(", ");
  const title = rows.findLast((row) => row.title)?.title;
  // A business has no contact card, and its name is the title of its direct chat.
  const hasContactName = !isGroup && names !== "" && names !== participants[0]?.addresses[0];
  return {
    id: (isGroup ? undefined : participants[0]?.addresses[0]) || identifier || "unknown",
    name: (hasContactName ? names : title) || names || identifier || UNKNOWN_NAME,
    isGroup,
    participants,
    rows,
    handles: isGroup ? [] : participants.flatMap((person) => handlesOf.get(person) ?? []),
  };
}

/** Members are counted only as a last resort, since a group can shrink to one. */
function isGroup({ style, guid, identifier }: ChatRow, memberCount: number): boolean {
  if (style === STYLE.group || style === STYLE.direct) return style === STYLE.group;
  return guid?.includes(";+;") || /^chat\d+$/.test(identifier ?? "") || memberCount > 1;
}

function readChats(database: Database, schema: Schema): ChatRow[] {
  const { text, integer } = schema.columns("chat", "c");
  return database
    .prepare<[], ChatRow>(`
    SELECT c.ROWID AS id, ${text("guid")} AS guid, nullif(${text("chat_identifier")}, '') AS identifier,
      ${integer("style")} AS style, ${text("room_name")} AS room, nullif(trim(${text("display_name")}), '') AS title
    FROM chat c ORDER BY c.ROWID`)
    .all();
}

function readHandles(database: Database, schema: Schema): Handle[] {
  const { text } = schema.columns("handle", "h");
  return database
    .prepare<[], Handle>(`
    SELECT h.ROWID AS id, ${text("id")} AS address, ${text("country")} AS country, ${text("person_centric_id")} AS personId
    FROM handle h WHERE ${text("id")} <> '' ORDER BY h.ROWID`)
    .all();
}

function pairs<Item>(database: Database, sql: string): Map<number, Item[]> {
  const lists = new Map<number, Item[]>();
  for (const [key, item] of database.prepare<[], [number, Item]>(sql).raw().iterate())
    addTo(lists, key, item);
  return lists;
}
