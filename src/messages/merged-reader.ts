import type { Chat, Message, MessageWarning, OrphanedReaction, Person } from "./model.js";
import { mergePeople } from "./people/merge.js";
import { BATCH_SIZE, latestFirst, type MessageKey, type MessageReader, type Selection } from "./reader.js";
import { isoOrNull } from "./time/iso.js";

/** Finds the chat that continues one from another backup: it has the same id, or is with the same person. */
export function sameChatFinder(chats: readonly Chat[]): (chat: Chat) => Chat | undefined {
  const keysOf = ({ id, isGroup, participants }: Chat): string[] =>
    [id, ...(isGroup ? [] : participants.flatMap(({ addresses }) => addresses))].map((key) =>
      key.toLowerCase(),
    );
  const byId = new Map(chats.map((chat) => [chat.id, chat]));
  const byKey = new Map(chats.flatMap((chat) => keysOf(chat).map((key) => [key, chat] as const)));
  return (chat) =>
    byId.get(chat.id) ??
    keysOf(chat)
      .map((key) => byKey.get(key))
      .find(Boolean);
}

/** Several readers as one. Of a message that several have, the first reader's version counts. */
export class MergedReader implements MessageReader {
  readonly #readers: readonly MessageReader[];
  #merged:
    | {
        chats: Chat[] /** For each reader, the merged id of each of its chats. */;
        ids: Map<string, string>[];
      }
    | undefined;

  constructor(readers: readonly MessageReader[]) {
    this.#readers = readers;
  }

  chats(): Chat[] {
    return this.#merge().chats;
  }

  people(): Person[] {
    return mergePeople(this.#readers.flatMap((reader) => reader.people()));
  }

  read(selection: Selection): AsyncIterable<Message[]> {
    return interleave(
      this.#readers.map((_, i) => this.#readNew(i, selection)),
      selection.newestFirst ?? false,
    );
  }

  async message(guid: string): Promise<Message | undefined> {
    const i = this.#readers.findIndex((reader) => reader.has(guid));
    const message = await this.#readers[i]?.message(guid);
    return message && { ...message, chatId: this.#mergedId(i, message.chatId) };
  }

  has(guid: string): boolean {
    return this.#readers.some((reader) => reader.has(guid));
  }

  *keys(): Generator<MessageKey> {
    for (const [i, reader] of this.#readers.entries()) {
      for (const [guid, chatId, sent] of reader.keys())
        if (this.#isNew(i, guid)) yield [guid, this.#mergedId(i, chatId), sent];
    }
  }

  ownerOfAttachment(guid: string): string | undefined {
    return this.#readers.map((reader) => reader.ownerOfAttachment(guid)).find(Boolean);
  }

  inlinePreview(messageGuid: string): Buffer | undefined {
    return this.#readers.find((reader) => reader.has(messageGuid))?.inlinePreview(messageGuid);
  }

  orphanedReactions(): OrphanedReaction[] {
    const all = this.#readers.flatMap((reader) => reader.orphanedReactions());
    return [...new Map(all.map((reaction) => [reaction.guid, reaction])).values()];
  }

  warnings(): MessageWarning[] {
    const all = this.#readers.flatMap((reader) => reader.warnings());
    return [...new Map(all.map((warning) => [`${warning.messageGuid} ${warning.reason}`, warning])).values()];
  }

  async *#readNew(i: number, selection: Selection): AsyncGenerator<Message[]> {
    const wanted = selection.chatIds && new Set(selection.chatIds);
    const chatIds =
      wanted &&
      [...(this.#merge().ids[i] ?? [])].filter(([, merged]) => wanted.has(merged)).map(([own]) => own);
    for await (const batch of (this.#readers[i] as MessageReader).read({ ...selection, chatIds })) {
      const fresh = batch.filter(({ guid }) => this.#isNew(i, guid));
      for (const message of fresh) message.chatId = this.#mergedId(i, message.chatId);
      yield fresh;
    }
  }

  #isNew(i: number, guid: string): boolean {
    return this.#readers.every((reader, earlier) => earlier >= i || !reader.has(guid));
  }

  #mergedId(i: number, chatId: string): string {
    return this.#merge().ids[i]?.get(chatId) ?? chatId;
  }

  #merge(): { chats: Chat[]; ids: Map<string, string>[] } {
    if (this.#merged) return this.#merged;
    const chats = new Map<string, Chat>();
    const ids = this.#readers.map((reader, i) => {
      const findSame = sameChatFinder([...chats.values()]);
      const own = new Map(reader.chats().map((chat) => [chat.id, findSame(chat)?.id ?? chat.id]));
      const uncounted = i === 0 ? {} : { messageCount: 0, firstMessageAt: null, lastMessageAt: null };
      for (const chat of reader.chats())
        if (own.get(chat.id) === chat.id && !chats.has(chat.id))
          chats.set(chat.id, { ...chat, ...uncounted });
      for (const [guid, chatId, sent] of i === 0 ? [] : reader.keys()) {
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
