import type { Chat, Message, MessageWarning, OrphanedReaction, Person } from "./model.js";

/** How many messages a reader hands over at a time, at most. */
export const BATCH_SIZE = 256;

/** A filter whose names have been looked up. Moments are Unix milliseconds. */
export interface Selection {
  chatIds?: readonly string[] | undefined;
  from?: "me" | readonly string[] | undefined;
  since?: number | undefined;
  until?: number | undefined;
  hasAttachment?: boolean | undefined;
  newestFirst?: boolean | undefined;
}

/** Who and what a filter can name. */
export interface Catalogue {
  chats(): Chat[];
  people(): Person[];
}

export type MessageKey = [guid: string, chatId: string, sent: number];

/** Messages from one place. Their attachments have not been looked for yet. */
export interface MessageReader extends Catalogue {
  /** In order of time, each message once. A batch can be empty. */
  read(selection: Selection): AsyncIterable<Message[]>;
  message(guid: string): Promise<Message | undefined>;
  has(guid: string): boolean;
  /** Every message in each of its conversations, without decoding any. */
  keys(): Iterable<MessageKey>;
  /** The guid of the message that has this attachment. */
  ownerOfAttachment(guid: string): string | undefined;
  /** The preview picture that lies in a message's own row. */
  inlinePreview(messageGuid: string): Buffer | undefined;
  orphanedReactions(): OrphanedReaction[];
  warnings(): MessageWarning[];
}

export function latestFirst(chats: Chat[]): Chat[] {
  const compare = (a: string, b: string): number => (a < b ? -1 : Number(a > b));
  return chats.sort((a, b) => compare(b.lastMessageAt ?? "", a.lastMessageAt ?? "") || compare(a.id, b.id));
}
