import { unlessDamaged } from "../../../backup/sqlite-damage.js";
import type { Schema } from "../../../backup/sqlite-schema.js";
import { addTo, groupBySharedKeys } from "../../../core/grouping.js";
import type { Database } from "../../../core/sqlite.js";
import { addressKey, cleanAddress } from "../../../people/address.js";
import type { Contact } from "../../../people/contact.js";
import { Directory, type Handle, UNKNOWN_NAME } from "../../../people/directory.js";
import { isNamed } from "../../../people/person.js";
import type { Chat, Person } from "../../model/index.js";
import { involvedSql } from "./message-sql.js";

const STYLE = { group: 43, direct: 45 } as const;
/** What junk filters add to an address, as in "55501(smsfp)". */
const FILTER_TAG = /\((?:filtered|smsf\w*)\)\s*$/i;

/** The rows of `chat` that the phone shows as one thread. */
export interface Conversation extends Pick<Chat, "id" | "name" | "isGroup" | "isFiltered" | "participants"> {
  rows: { id: number; room: string | null }[];
  /** The handles whose orphaned messages belong here. */
  handles: number[];
  /** In a conversation with one person, their handle: they wrote what came in without one. */
  partner?: number | undefined;
}

const UNFILED: Conversation = {
  id: "unfiled",
  name: "Unfiled messages",
  isGroup: false,
  isFiltered: false,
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
  isFiltered: number | null;
}

interface Thread {
  row?: ChatRow;
  isGroup: boolean;
  members: Person[];
  /** What the database itself joins it to other threads by. */
  links: string[];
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
  const ownAddresses = readOwnAddresses(database, schema);
  const keyOf = (address: string, country: string | null): string =>
    addressKey(cleanAddress(address), country ?? undefined);
  const ownKeys = new Set(ownAddresses.map((address) => keyOf(address, null)));
  const others = new Map(
    handles
      .filter(({ address, country }) => !ownKeys.has(keyOf(address, country)))
      .map((each) => [each.id, each]),
  );
  for (const row of rows) {
    const members = memberIds.get(row.id)?.flatMap((id) => others.get(id) ?? []) ?? [];
    // A direct chat still names the person if it has lost their handle, or is with the owner.
    if (members.length === 0 && row.identifier && !isGroup(row, 0)) {
      members.push({ id: -row.id, address: row.identifier, country: null, personId: null });
      handles.push(...members);
    }
    // A business has no contact card, and its name is the title of its direct chat.
    if (members[0] && members.length === 1 && row.title && !isGroup(row, 1)) members[0].name = row.title;
    const addresses = [row.identifier ?? "", ...members.map(({ address }) => address)];
    if (!isGroup(row, members.length) && addresses.some((address) => FILTER_TAG.test(address)))
      row.isFiltered = 1;
    memberIds.set(
      row.id,
      members.map(({ id }) => id),
    );
  }
  const directory = new Directory(handles, contacts, ownerName, ownAddresses);
  const handlesOf = new Map<Person | undefined, number[]>();
  for (const { id } of handles) addTo(handlesOf, directory.handle(id)?.person, id);

  const threads = rows.map((row): Thread => {
    const members = [...new Set(memberIds.get(row.id)?.flatMap((id) => directory.handle(id)?.person ?? []))];
    const links = (lookups.get(row.id) ?? []).filter((link) => link && !directory.isOwn(withoutKind(link)));
    return { row, isGroup: isGroup(row, members.length), members, links };
  });
  // Everyone has a direct conversation, if only for orphans; those that stay empty are never listed.
  for (const person of directory.people) threads.push({ isGroup: false, members: [person], links: [] });
  const everyoneIn = (group: Thread[]): Person[] | undefined => {
    const involved = readInvolved(database, schema, group);
    return involved && [...membersOf(group), ...directory.others(involved)];
  };
  const taken = new Set([UNFILED.id]);
  const conversations = mergeThreads(threads, everyoneIn).map((merged) => {
    const conversation = toConversation(merged, handlesOf);
    const { id } = conversation;
    for (let n = 2; taken.has(conversation.id); n++) conversation.id = `${id}-${n}`;
    taken.add(conversation.id);
    return conversation;
  });
  return { directory, conversations: [UNFILED, ...conversations] };
}

const membersOf = (threads: Thread[]): Person[] => [...new Set(threads.flatMap(({ members }) => members))];
const titleOf = (threads: Thread[]): string | undefined =>
  threads.findLast(({ row }) => row?.title)?.row?.title ?? undefined;
const spell = (people: Person[]): string =>
  [...new Set(people.map(({ addresses }) => addresses[0]))].sort().join("\n");

/** `everyoneIn` gives a group's members of all time. It reads messages, so it is asked only about likely pairs. */
function mergeThreads(threads: Thread[], everyoneIn: (group: Thread[]) => Person[] | undefined): Thread[][] {
  const linked = groupBySharedKeys(threads, ({ row, isGroup, members, links }) => [
    isGroup ? row?.identifier && `group ${row.identifier}` : members.length > 0 && `with ${spell(members)}`,
    ...links.map((link) => `lookup ${isGroup} ${link}`),
  ]);
  const withSameMembers = new Map<string, Thread[][]>();
  for (const group of linked)
    if (group[0]?.isGroup && membersOf(group).length > 0)
      addTo(withSameMembers, spell(membersOf(group)), group);
  const withSamePast = new Map<string, Thread[][]>();
  for (const [members, groups] of withSameMembers) {
    for (const group of groups.length > 1 ? groups : []) {
      const everyone = everyoneIn(group);
      if (everyone) addTo(withSamePast, `${members} once ${spell(everyone)}`, group);
    }
  }
  const keys = new Map<Thread[], string>();
  for (const [people, groups] of withSamePast) {
    // An unnamed group joins the named one, unless there are several to choose from.
    const titles = [...new Set(groups.flatMap((group) => titleOf(group) ?? []))];
    for (const group of groups)
      keys.set(group, `${people} named ${titleOf(group) ?? (titles.length === 1 ? titles[0] : "")}`);
  }
  return groupBySharedKeys(linked, (group) => [keys.get(group)]).map((groups) => groups.flat());
}

function toConversation(threads: Thread[], handlesOf: Map<Person | undefined, number[]>): Conversation {
  const isGroup = threads.some((thread) => thread.isGroup);
  const rows = threads.flatMap(({ row }) => row ?? []);
  const participants = membersOf(threads);
  const identifier = rows[0] && (rows[0].identifier ?? rows[0].guid ?? `chat-${rows[0].id}`);
  const names = participants.map(({ name }) => name).join(", ");
  const handles = isGroup ? [] : participants.flatMap((person) => handlesOf.get(person) ?? []);
  const isWithOne = !isGroup && participants.length === 1;
  const isOnCard = (person: Person): boolean =>
    isNamed(person) && !rows.some(({ title }) => title === person.name);
  return {
    id: (isGroup ? undefined : participants[0]?.addresses[0]) || identifier || "unknown",
    name: (isWithOne ? names : titleOf(threads)) || names || identifier || UNKNOWN_NAME,
    isGroup,
    // One stray mark must not put a relative among the adverts.
    isFiltered: rows.length > 0 && rows.every((row) => row.isFiltered) && !participants.some(isOnCard),
    participants,
    rows,
    handles,
    partner: isWithOne ? handles[0] : undefined,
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
      ${integer("style")} AS style, ${text("room_name")} AS room, nullif(trim(${text("display_name")}), '') AS title,
      ${integer("is_filtered")} AS isFiltered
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

/** "me@example.com" for the account "E:me@example.com" or the chat "iMessage;-;me@example.com". */
const withoutKind = (text: string): string => String(text).replace(/^[EP]:|^\w+;-;/i, "");

/** As each chat and its latest message have them, since reading every message would take long. */
function readOwnAddresses(database: Database, schema: Schema): string[] {
  const [chat, message] = [schema.columns("chat", "c"), schema.columns("message", "m")];
  const sql = `SELECT DISTINCT ${chat.text("last_addressed_handle")}, ${chat.text("account_login")},
      ${message.text("destination_caller_id")}, ${message.text("account")}
    FROM chat c LEFT JOIN message m ON m.ROWID = (SELECT max(message_id) FROM chat_message_join WHERE chat_id = c.ROWID)`;
  return (valuesOf<string | null>(database, sql) ?? [])
    .map((text) => withoutKind(text ?? ""))
    .filter(Boolean);
}

/** The handles that wrote in some threads, or were added or removed there. */
function readInvolved(database: Database, schema: Schema, threads: Thread[]): number[] | undefined {
  const ids = threads.flatMap(({ row }) => row?.id ?? []).join();
  const selects = ["chat_message_join", "chat_recoverable_message_join"].map(
    (
      table,
    ) => `SELECT ${involvedSql(schema, "m")} FROM ${table} j CROSS JOIN message m ON m.ROWID = j.message_id
      WHERE j.chat_id IN (${ids})`,
  );
  return valuesOf(database, selects.join(" UNION "));
}

/** Nothing if a damaged page is in the way, which filing the messages reports. */
function valuesOf<Value>(database: Database, sql: string): Value[] | undefined {
  return unlessDamaged(
    () => database.prepare<[], Value[]>(sql).raw().all().flat(),
    () => {},
  );
}

function pairs<Item>(database: Database, sql: string): Map<number, Item[]> {
  const lists = new Map<number, Item[]>();
  for (const [key, item] of database.prepare<[], [number, Item]>(sql).raw().iterate())
    addTo(lists, key, item);
  return lists;
}
