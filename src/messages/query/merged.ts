import { addTo } from "../../core/grouping.js";
import { isoOrNull } from "../../core/time/iso.js";
import type { Contact } from "../../people/contact.js";
import type { Attachment, Chat, Message, MessageWarning, MissingReason, Person } from "../model/index.js";
import { Joined } from "../model/joined.js";
import { inOrderOfTime, type ReactionEvent } from "../model/reactions.js";
import {
  addLostVersions,
  type FoundFile,
  latestFirst,
  type MessageKey,
  type MessageSource,
  type PhotoSubject,
  type Selection,
} from "../model/source.js";
import { interleave } from "./interleave.js";

interface Survey {
  joined: Joined;
  chats: Chat[];
  /** For each source, the merged id of each of its chats. */
  ids: Map<string, string>[];
  /** By the guid of the message that they are on. */
  reactions: Map<string, ReactionEvent[]>;
  replies: Map<string, string[]>;
}

type Tally = Pick<Chat, "messageCount" | "firstMessageAt" | "lastMessageAt">;

/** Several sources as one database. Of a message that several have, the first one's version counts. */
export class MergedSource implements MessageSource {
  readonly #sources: readonly MessageSource[];
  readonly #names: readonly string[];
  #surveyed: Survey | undefined;

  /** `names` say in a warning which source it is about. */
  constructor(sources: readonly MessageSource[], names: readonly string[] = []) {
    this.#sources = sources;
    this.#names = names;
  }

  chats(): Chat[] {
    return this.#survey.chats;
  }

  people(): Person[] {
    return this.#survey.joined.people();
  }

  books(): (readonly Contact[])[] {
    return this.#sources.flatMap((source) => source.books());
  }

  read(selection: Selection): AsyncIterable<Message[]> {
    return interleave(
      this.#sources.map((_, i) => this.#readNew(i, selection)),
      selection.newestFirst ?? false,
    );
  }

  async message(guid: string): Promise<Message | undefined> {
    const i = this.#firstWith(guid);
    const message = await this.#sources[i]?.message(guid);
    return message && this.#complete(i, message);
  }

  chatOf(guid: string): string | undefined {
    const i = this.#firstWith(guid);
    const own = this.#sources[i]?.chatOf(guid);
    return own && this.#mergedId(i, own);
  }

  *keys(): Generator<MessageKey> {
    for (const [i, source] of this.#sources.entries()) {
      for (const [guid, chatId, sent] of source.keys())
        if (this.#firstWith(guid, i) < 0) yield [guid, this.#mergedId(i, chatId), sent];
    }
  }

  ownerOfAttachment(guid: string): string | undefined {
    return this.#sources.map((source) => source.ownerOfAttachment(guid)).find(Boolean);
  }

  file(attachment: Attachment): FoundFile | undefined {
    let found: FoundFile | undefined;
    for (const source of this.#sources) {
      const file = found && !source.keepsOriginals ? undefined : source.file(attachment);
      if (file && file.size > (found?.size ?? -1)) found = file;
    }
    return found;
  }

  absence(attachment: Attachment): MissingReason | undefined {
    return this.#sources.map((source) => source.absence?.(attachment)).find(Boolean);
  }

  photo(of: PhotoSubject): FoundFile | undefined {
    for (const [i, source] of this.#sources.entries()) {
      const subjects = "chatId" in of ? this.#ownIds(i, [of.chatId]).map((chatId) => ({ chatId })) : [of];
      const file = subjects.map((subject) => source.photo?.(subject)).find(Boolean);
      if (file) return file;
    }
    return undefined;
  }

  reactions(which: "all" | "loose"): ReactionEvent[] {
    const { joined, reactions } = this.#survey;
    const events = [...reactions].flatMap(([target, list]) =>
      which === "all" || this.#firstWith(target) < 0
        ? list
        : list.filter(({ action }) => action === "remove"),
    );
    for (const event of events) joined.rename(event);
    return inOrderOfTime(events);
  }

  replies(): [guid: string, replyTo: string][] {
    return [...new Map(this.#sources.flatMap((source) => [...source.replies()]))];
  }

  warnings(): MessageWarning[] {
    const all = this.#sources.flatMap((source, i) =>
      source.warnings().map((warning) => about(this.#names[i], warning)),
    );
    return [...new Map(all.map((warning) => [`${warning.messageGuid} ${warning.reason}`, warning])).values()];
  }

  async *#readNew(i: number, selection: Selection): AsyncGenerator<Message[]> {
    const chatIds = selection.chatIds && this.#ownIds(i, selection.chatIds);
    if (chatIds?.length === 0) return;
    for await (const batch of (this.#sources[i] as MessageSource).read({ ...selection, chatIds }))
      yield batch
        .filter(({ guid }) => this.#firstWith(guid, i) < 0)
        .map((message) => this.#complete(i, message));
  }

  #complete(i: number, message: Message): Message {
    const { joined, reactions, replies } = this.#survey;
    const { guid, chatId } = message;
    message.chatId = this.#mergedId(i, chatId);
    joined.complete(message, reactions.get(guid), replies.get(guid)?.length);
    for (const source of this.#sources) addLostVersions(message, source.lostVersions?.(guid));
    return message;
  }

  /** The number of the first source that has the message, among those `before` one; else -1. */
  #firstWith(guid: string, before = this.#sources.length): number {
    return this.#sources.findIndex((source, i) => i < before && source.chatOf(guid) !== undefined);
  }

  #ownIds(i: number, mergedIds: readonly string[]): string[] {
    const wanted = new Set(mergedIds);
    return [...(this.#survey.ids[i] ?? [])].filter(([, merged]) => wanted.has(merged)).map(([own]) => own);
  }

  #mergedId(i: number, chatId: string): string {
    return this.#survey.ids[i]?.get(chatId) ?? chatId;
  }

  get #survey(): Survey {
    if (this.#surveyed) return this.#surveyed;
    const sources = this.#sources;
    const rosters = sources.map((source) => ({
      chats: source.chats(),
      people: source.people(),
      books: source.books(),
    }));
    const own = rosters.map(({ chats }) => new Map(chats.map((chat) => [chat.id, chat])));
    const { tallies, links } = this.#compare(own);
    const joined = new Joined(rosters, (chat) => [...(links.get(chat) ?? [])]);
    for (const [chat, tally] of tallies) addUp(joined.chatFor(chat), tally);

    const reactions = new Map<string, ReactionEvent[]>();
    for (const event of sources.flatMap((source) => source.reactions("all")))
      if (!reactions.get(event.targetGuid)?.some(({ guid }) => guid === event.guid))
        addTo(reactions, event.targetGuid, event);
    const replies = new Map<string, string[]>();
    for (const [guid, replyTo] of this.replies()) addTo(replies, replyTo, guid);
    this.#surveyed = {
      joined,
      chats: latestFirst(joined.chats().filter(({ messageCount }) => messageCount > 0)),
      ids: own.map((chats) => new Map([...chats].map(([id, chat]) => [id, joined.chatFor(chat).id]))),
      reactions,
      replies,
    };
    return this.#surveyed;
  }

  /** Counts what each chat adds to the sources before it, and links the groups that share a message. */
  #compare(own: Map<string, Chat>[]): { tallies: Map<Chat, Tally>; links: Map<Chat, Set<string>> } {
    const tallies = new Map<Chat, Tally>([...(own[0]?.values() ?? [])].map((chat) => [chat, chat]));
    const links = new Map<Chat, Set<string>>();
    for (const [i, source] of this.#sources.entries()) {
      for (const [guid, chatId, sent] of i === 0 ? [] : source.keys()) {
        const chat = own[i]?.get(chatId);
        if (!chat) continue;
        const first = this.#firstWith(guid, i);
        if (first < 0) {
          const tally = tallies.get(chat) ?? { messageCount: 0, firstMessageAt: null, lastMessageAt: null };
          const sentAt = isoOrNull(sent);
          tallies.set(chat, addUp(tally, { messageCount: 1, firstMessageAt: sentAt, lastMessageAt: sentAt }));
        } else if (chat.isGroup) {
          const other = own[first]?.get(this.#sources[first]?.chatOf(guid) ?? "");
          // One message can be in two groups. Where the earlier source knows both, it has said that they differ.
          if (!other?.isGroup || (other.id !== chatId && own[first]?.has(chatId) && own[i]?.has(other.id)))
            continue;
          for (const each of [chat, other])
            links.set(each, (links.get(each) ?? new Set()).add(`${first} ${other.id}`));
        }
      }
    }
    return { tallies, links };
  }
}

export function about(name: string | undefined, warning: MessageWarning): MessageWarning {
  const isClear = name === undefined || warning.messageGuid !== null || warning.reason.includes(name);
  return isClear ? warning : { ...warning, reason: `${name}: ${warning.reason}` };
}

function addUp(total: Tally, { messageCount, firstMessageAt, lastMessageAt }: Tally): Tally {
  total.messageCount += messageCount;
  if (firstMessageAt && firstMessageAt < (total.firstMessageAt ?? "~")) total.firstMessageAt = firstMessageAt;
  if (lastMessageAt && lastMessageAt > (total.lastMessageAt ?? "")) total.lastMessageAt = lastMessageAt;
  return total;
}
