import { addTo, groupBySharedKeys } from "../../core/grouping.js";
import type { Contact } from "../../people/contact.js";
import { Directory } from "../../people/directory.js";
import { isNamed, joinPeople } from "../../people/person.js";
import { prefixOf } from "./accounts.js";
import type { Chat, Message, Person, Reaction } from "./index.js";
import { eventOf, inOrderOfTime, type ReactionEvent, replay, withoutTarget } from "./reactions.js";
import type { Catalogue } from "./source.js";

/** A group's id of this length is random. A shorter one is a row number, which any phone can have. */
const UNIQUE_ID_LENGTH = 12;

/** What one source knows of who talks where. */
export interface Roster {
  chats: readonly Chat[];
  people: readonly Person[];
  books: readonly (readonly Contact[])[];
}

/** The people and conversations of several sources, as one database would have them. Earlier ones count more. */
export class Joined implements Catalogue {
  readonly personAt: (address: string) => Person | undefined;
  readonly #people: Person[];
  readonly #chats = new Map<Chat, Chat>();

  /** Chats that have one of `linksOf` in common are one. */
  constructor(rosters: readonly Roster[], linksOf: (chat: Chat) => readonly string[]) {
    const addresses = new Set(rosters.flatMap(({ people }) => people.flatMap((person) => person.addresses)));
    const handles = [...addresses].map((address, id) => ({ id, address, country: null, personId: null }));
    const namedIn = (book: readonly Contact[]): Person[] =>
      book.length === 0 ? [] : new Directory(handles, book, "").people.filter(isNamed);
    const { people, personAt } = joinPeople(
      rosters.flatMap(({ people, books }) => [...people, ...books.flatMap(namedIn)]),
    );
    [this.#people, this.personAt] = [people, personAt];

    const all = rosters.flatMap(({ chats }) => chats);
    const byId = new Map<string, Chat[]>();
    for (const chat of all) addTo(byId, chat.id, chat);
    const taken = new Set<string>();
    for (const same of groupBySharedKeys(all, (chat) => [...linksOf(chat), ...this.#keysOf(chat, byId)])) {
      const joined = this.#join(same as [Chat, ...Chat[]]);
      const { id } = joined;
      for (let n = 2; taken.has(joined.id); n++) joined.id = `${id}-${n}`;
      taken.add(joined.id);
      for (const chat of same) this.#chats.set(chat, joined);
    }
  }

  /** Their counts are 0, for the caller to fill in. */
  chats(): Chat[] {
    return [...new Set(this.#chats.values())];
  }

  people(): Person[] {
    return this.#people;
  }

  /** What one of the rosters' chats has become. */
  chatFor(own: Chat): Chat {
    return this.#chats.get(own) ?? own;
  }

  /** Gives a message the reactions and replies of every source, and calls everyone by one name. */
  complete(message: Message, events: readonly ReactionEvent[] | undefined, replies = 0): void {
    const { event, senderName, guid } = message;
    if (events) {
      const own = message.reactions
        .filter((reaction) => !events.some((known) => known.guid === reaction.guid))
        .map((reaction) => eventOf(reaction, guid));
      message.reactions = replay(inOrderOfTime([...own, ...structuredClone(events)]), this.personAt).map(
        withoutTarget,
      );
    }
    message.replyCount = Math.max(message.replyCount, replies);
    if (!message.isFromMe) message.senderName = this.#nameAt(message.sender, senderName);
    for (const reaction of message.reactions) this.rename(reaction);
    for (const part of message.parts) {
      if (part.type !== "poll") continue;
      for (const option of part.options)
        option.voters = option.voters.map((name) => this.#nameAt(name, name));
    }
    if (!event) return;
    const { memberName, summary } = event;
    const actor = summary.startsWith(senderName) ? senderName : "";
    event.memberName = memberName && this.#nameAt(event.member, memberName);
    const deed = summary.slice(actor.length).replace(` ${memberName} `, () => ` ${event.memberName} `);
    event.summary = (actor && message.senderName) + deed;
  }

  rename(reaction: Reaction): void {
    if (!reaction.isFromMe) reaction.actorName = this.#nameAt(reaction.actor, reaction.actorName);
  }

  #nameAt(address: string | null, stored: string): string {
    const person = address && this.personAt(address);
    return person && isNamed(person) ? person.name : stored;
  }

  #peopleOf(people: readonly Person[]): Person[] {
    return [...new Set(people.map((person) => this.personAt(person.addresses[0] ?? "") ?? person))];
  }

  #keysOf(chat: Chat, byId: ReadonlyMap<string, Chat[]>): string[] {
    const listOf = (people: readonly Person[]): string[] =>
      this.#peopleOf(people)
        .map(({ addresses }) => addresses[0] ?? "")
        .sort();
    const everyoneIn = (one: Chat): string[] => listOf([...one.participants, ...one.formerParticipants]);
    const members = listOf(chat.participants);
    const prefix = prefixOf(chat.id);
    if (!chat.isGroup)
      return members.length > 0
        ? members.map((address) => `${prefix}with ${address}`)
        : [`direct ${chat.id}`];
    // A WhatsApp group has one id for life, on every phone.
    if (prefix) return [`group ${chat.id}`];
    const everyone = everyoneIn(chat);
    const continued = (byId.get(chat.id) ?? [])
      .map(everyoneIn)
      .filter((others) => others.every((address) => everyone.includes(address)));
    return [
      ...(chat.id.length >= UNIQUE_ID_LENGTH ? [[]] : continued).map(
        (others) => `group ${chat.id} ${others}`,
      ),
      ...(members.length > 0 ? [JSON.stringify([members, everyone, titleOf(chat)])] : []),
    ];
  }

  #join(same: [Chat, ...Chat[]]): Chat {
    const [first] = same;
    const participants = this.#peopleOf(
      first.isGroup ? first.participants : same.flatMap((chat) => chat.participants),
    );
    const everyone = this.#peopleOf(
      same.flatMap((chat) => [...chat.participants, ...chat.formerParticipants]),
    );
    // A business has no contact card, and its name is the title of its chat.
    const title = first.isGroup || !participants.some(isNamed) ? same.map(titleOf).find(Boolean) : undefined;
    return {
      ...first,
      name: title ?? (namesOf(participants) || first.name),
      participants,
      formerParticipants: everyone.filter((person) => !participants.includes(person)),
      messageCount: 0,
      firstMessageAt: null,
      lastMessageAt: null,
    };
  }
}

const namesOf = (people: readonly Person[]): string => people.map(({ name }) => name).join(", ");
const titleOf = ({ name, participants }: Chat): string | undefined =>
  name === namesOf(participants) ? undefined : name;
