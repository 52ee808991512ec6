import { IbackupError } from "../../core/errors.js";
import { fold } from "../../core/fold.js";
import { cleanAddress, dialledDigits, endAlike } from "../../people/address.js";
import { nameKey, OR } from "../../people/person.js";
import { prefixOf } from "../model/accounts.js";
import type { Chat, Person } from "../model/index.js";
import type { Catalogue, Selection } from "../model/source.js";

const MOST_NAMES_SHOWN = 6;

/** Which messages are wanted. All the conditions that are given must hold; of a list, any one value. */
export interface MessageFilter {
  /** A conversation's id, name or address. A name that fits none is NOT_FOUND. */
  chat?: string | readonly string[] | undefined;
  /** A name or an address: the conversations that this person is in, was in or wrote in, groups included. */
  person?: string | readonly string[] | undefined;
  /** A name, an address or "me": the messages that this person sent. */
  from?: string | readonly string[] | undefined;
  /** At or after this moment. */
  since?: Date | undefined;
  /** Before this moment. */
  until?: Date | undefined;
  hasAttachment?: boolean | undefined;
}

/** Looks up the names in a filter. One that fits nothing is NOT_FOUND, and one that fits several INVALID_ARGUMENT. */
export function select(filter: MessageFilter, catalogue: Catalogue, ownerName: string): Selection {
  const { chat, person, from, hasAttachment } = filter;
  const each = <Item>(texts: string | readonly string[], find: (text: string) => Item[]): Item[] => [
    ...new Set([texts].flat().flatMap(find)),
  ];
  let chats = chat === undefined ? undefined : each(chat, (text) => findChats(catalogue.chats(), text));
  if (person !== undefined) {
    const wanted = each(person, (text) => addressesOf(catalogue.people(), text));
    chats = (chats ?? catalogue.chats()).filter(({ participants, formerParticipants }) =>
      [...participants, ...formerParticipants].some(({ addresses }) =>
        addresses.some((address) => wanted.includes(address)),
      ),
    );
  }
  const senders = (text: string): (string | null)[] =>
    ["me", ownerName, fold(ownerName)].map(nameKey).includes(nameKey(text))
      ? [null]
      : addressesOf(catalogue.people(), text);
  return {
    chatIds: chats?.map(({ id }) => id),
    from: from === undefined ? undefined : each(from, senders),
    since: momentOf(filter.since, "since"),
    until: momentOf(filter.until, "until"),
    hasAttachment,
  };
}

/** The chats in whose name, or in whose participants' names or addresses, the text occurs. */
export function searchChats(chats: readonly Chat[], text: string): Chat[] {
  const wanted = fold(text).trim();
  const isAddress = addressMatcher(text);
  return chats.filter(({ name, participants }) =>
    [name, ...participants.flatMap((person) => [person.name, ...person.addresses])].some(
      (known) => fold(known).includes(wanted) || isAddress(known),
    ),
  );
}

/** One conversation, or its namesake in each app. */
function findChats(chats: readonly Chat[], text: string): Chat[] {
  const wanted = foldedName(text);
  const isAddress = addressMatcher(text);
  const hasInName = ({ name }: Chat): boolean => fold(name).includes(wanted);
  const found = closest(chats, [
    ({ id }) => id === text,
    ({ id, name }) => fold(id) === wanted || fold(name) === wanted,
    ({ isGroup, participants }) =>
      !isGroup && participants.some(({ addresses }) => addresses.some(isAddress)),
    // An unnamed group has its members' names in its own.
    (chat) =>
      hasInName(chat) && !(chat.isGroup && chat.participants.some(({ name }) => fold(name).includes(wanted))),
    hasInName,
  ]);
  const countOf = (keyOf: (chat: Chat) => string): number => new Set(found.map(keyOf)).size;
  if (countOf(({ name }) => name) > 1 || countOf(({ id }) => prefixOf(id)) < found.length)
    throw ambiguous(
      text,
      "conversations",
      found.map(({ name, id }) => `${name} (${id})`),
      "its id",
    );
  if (found.length > 0) return found;
  throw new IbackupError("NOT_FOUND", `No conversation fits "${text}".`, {
    hint: "`ibackup messages chats` lists them.",
  });
}

/** An address that is on several people's cards belongs to each of them. */
function addressesOf(people: readonly Person[], text: string): string[] {
  const wanted = foldedName(text);
  const isAddress = addressMatcher(text);
  const named = people.flatMap((person) =>
    [...new Set([person.name, ...person.name.split(OR)])].map((name) => ({ name, person })),
  );
  const isShared = ({ name, person }: (typeof named)[number]): boolean => name !== person.name;
  const found = closest(named, [
    // Accents may be left out, but they can be all that tells two people apart.
    ({ name }) => nameKey(name) === nameKey(text),
    (entry) =>
      nameKey(fold(entry.name)) === nameKey(wanted) ||
      (!isShared(entry) && entry.person.addresses.some(isAddress)),
    ({ name }) => !name.includes(OR) && fold(name).includes(wanted),
    ({ name }) => fold(name).includes(wanted),
  ]);
  const keys = new Set(found.map(({ name }) => nameKey(name)));
  if (keys.size > 1) {
    throw ambiguous(
      text,
      "people",
      found.map(({ name, person }) => `${name} (${person.addresses[0]})`),
      "the full name or the address",
    );
  }
  const shared = named.filter((entry) => isShared(entry) && keys.has(nameKey(entry.name)));
  if (found.length > 0) return [...found, ...shared].flatMap(({ person }) => person.addresses);
  throw new IbackupError("NOT_FOUND", `Nobody in these messages fits "${text}".`, {
    hint: "Give a contact's name, a phone number or an e-mail address.",
  });
}

/** The items that pass the first test that any passes. */
function closest<Item>(items: readonly Item[], tests: readonly ((item: Item) => boolean)[]): Item[] {
  const test = tests.find((candidate) => items.some(candidate));
  return test ? items.filter(test) : [];
}

function addressMatcher(text: string): (address: string) => boolean {
  const digits = dialledDigits(cleanAddress(text))?.replace(/^00/, "+");
  const spelling = digits ?? cleanAddress(text).toLowerCase();
  return (address) =>
    address.toLowerCase() === spelling ||
    (digits !== undefined && /^\+?\d+$/.test(address) && endAlike(address, digits));
}

function foldedName(text: string): string {
  const name = fold(text).trim();
  if (name) return name;
  throw new IbackupError("INVALID_ARGUMENT", "The name of a conversation or a person is empty.", {
    hint: "Give a name or an address, or leave it out.",
  });
}

function ambiguous(text: string, what: string, names: string[], remedy: string): IbackupError {
  const shown = [...names.slice(0, MOST_NAMES_SHOWN), ...(names.length > MOST_NAMES_SHOWN ? ["…"] : [])].join(
    "; ",
  );
  return new IbackupError("INVALID_ARGUMENT", `"${text}" fits ${names.length} ${what}: ${shown}.`, {
    hint: `Name one by ${remedy}.`,
  });
}

function momentOf(date: Date | undefined, name: string): number | undefined {
  if (date === undefined) return undefined;
  if (date instanceof Date && !Number.isNaN(date.getTime())) return date.getTime();
  throw new IbackupError("INVALID_ARGUMENT", `The filter's "${name}" is not a valid Date.`, {
    hint: 'Pass one like new Date("2026-03-01").',
  });
}
