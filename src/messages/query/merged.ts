import { isoOrNull } from "../../core/time/iso.js";
import { mergePeople } from "../../people/person.js";
import type {
  Attachment,
  Chat,
  Message,
  MessageWarning,
  MissingReason,
  OrphanedReaction,
  Person,
} from "../model/index.js";
import { sameChatFinder } from "../model/same-chat.js";
import {
  BATCH_SIZE,
  type FoundFile,
  latestFirst,
  type MessageKey,
  type MessageSource,
  type Selection,
} from "../model/source.js";

/** Several sources as one. Of a message that several have, the first source's version counts. */
export class MergedSource implements MessageSource {
  readonly #sources: readonly MessageSource[];
  #merged:
    | {
        chats: Chat[] /** For each source, the merged id of each of its chats. */;
        ids: Map<string, string>[];
      }
    | undefined;

  constructor(sources: readonly MessageSource[]) {
    this.#sources = sources;
  }

  chats(): Chat[] {
    return this.#merge().chats;
  }

  people(): Person[] {
    return mergePeople(this.#sources.flatMap((source) => source.people()));
  }

  read(selection: Selection): AsyncIterable<Message[]> {
    return interleave(
      this.#sources.map((_, i) => this.#readNew(i, selection)),
      selection.newestFirst ?? false,
    );
  }

  async message(guid: string): Promise<Message | undefined> {
    const i = this.#sources.findIndex((source) => source.has(guid));
    const message = await this.#sources[i]?.message(guid);
    return message && { ...message, chatId: this.#mergedId(i, message.chatId) };
  }

  has(guid: string): boolean {
    return this.#sources.some((source) => source.has(guid));
  }

  *keys(): Generator<MessageKey> {
    for (const [i, source] of this.#sources.entries()) {
      for (const [guid, chatId, sent] of source.keys())
        if (this.#isNew(i, guid)) yield [guid, this.#mergedId(i, chatId), sent];
    }
  }

  ownerOfAttachment(guid: string): string | undefined {
    return this.#sources.map((source) => source.ownerOfAttachment(guid)).find(Boolean);
  }

  file(attachment: Attachment): FoundFile | undefined {
    for (const source of this.#sources) {
      const file = source.file(attachment);
      if (file) return file;
    }
    return undefined;
  }

  absence(attachment: Attachment): MissingReason | undefined {
    return this.#sources.map((source) => source.absence?.(attachment)).find(Boolean);
  }

  orphanedReactions(): OrphanedReaction[] {
    const all = this.#sources.flatMap((source) => source.orphanedReactions());
    return [...new Map(all.map((reaction) => [reaction.guid, reaction])).values()];
  }

  warnings(): MessageWarning[] {
    const all = this.#sources.flatMap((source) => source.warnings());
    return [...new Map(all.map((warning) => [`${warning.messageGuid} ${warning.reason}`, warning])).values()];
  }

  async *#readNew(i: number, selection: Selection): AsyncGenerator<Message[]> {
    const wanted = selection.chatIds && new Set(selection.chatIds);
    const chatIds =
      wanted &&
      [...(this.#merge().ids[i] ?? [])].filter(([, merged]) => wanted.has(merged)).map(([own]) => own);
    for await (const batch of (this.#sources[i] as MessageSource).read({ ...selection, chatIds })) {
      const fresh = batch.filter(({ guid }) => this.#isNew(i, guid));
      for (const message of fresh) message.chatId = this.#mergedId(i, message.chatId);
      yield fresh;
    }
  }

  #isNew(i: number, guid: string): boolean {
    return this.#sources.every((source, earlier) => earlier >= i || !source.has(guid));
  }

  #mergedId(i: number, chatId: string): string {
    return this.#merge().ids[i]?.get(chatId) ?? chatId;
  }

  #merge(): { chats: Chat[]; ids: Map<string, string>[] } {
    if (this.#merged) return this.#merged;
    const chats = new Map<string, Chat>();
    const ids = this.#sources.map((source, i) => {
      const findSame = sameChatFinder([...chats.values()]);
      const own = new Map(source.chats().map((chat) => [chat.id, findSame(chat)?.id ?? chat.id]));
      const uncounted = i === 0 ? {} : { messageCount: 0, firstMessageAt: null, lastMessageAt: null };
      for (const chat of source.chats())
        if (own.get(chat.id) === chat.id && !chats.has(chat.id))
          chats.set(chat.id, { ...chat, ...uncounted });
      for (const [guid, chatId, sent] of i === 0 ? [] : source.keys()) {
        const chat = chats.get(own.get(chatId) ?? chatId);
        if (chat && this.#isNew(i, guid)) count(chat, isoOrNull(sent));
      }
      return own;
    });
    this.#merged = {
      chats: latestFirst([...chats.values()].filter(({ messageCount }) => messageCount > 0)),
      ids,
    };
    return this.#merged;
  }
}

function count(chat: Chat, sentAt: string | null): void {
  chat.messageCount++;
  if (sentAt === null) return;
  if (sentAt < (chat.firstMessageAt ?? "~")) chat.firstMessageAt = sentAt;
  if (sentAt > (chat.lastMessageAt ?? "")) chat.lastMessageAt = sentAt;
}

/** Joins streams that are each in order of time. */
async function* interleave(
  streams: AsyncIterator<Message[]>[],
  newestFirst: boolean,
): AsyncGenerator<Message[]> {
  const timeOf = (queue: Message[]): string => queue.at(-1)?.sentAt ?? "";
  /** Each queue is reversed, so that its next message is its last. */
  const queues = new Map(streams.map((stream) => [stream, [] as Message[]]));
  let batch: Message[] = [];
  while (queues.size > 0) {
    let next: Message[] | undefined;
    for (const [stream, queue] of queues) {
      while (queue.length === 0 && queues.has(stream)) {
        const { done, value } = await stream.next();
        if (done) queues.delete(stream);
        else queue.push(...value.reverse());
      }
      if (
        queue.length > 0 &&
        (!next || (newestFirst ? timeOf(queue) > timeOf(next) : timeOf(queue) < timeOf(next)))
      )
        next = queue;
    }
    if (next && batch.push(next.pop() as Message) < BATCH_SIZE) continue;
    yield batch;
    batch = [];
  }
}
