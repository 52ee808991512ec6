import type { Readable } from "node:stream";
import type { Attachment, Chat, Message, MessageWarning, OrphanedReaction } from "./model.js";

/** Which messages are wanted. All the conditions that are given must hold. */
export interface MessageFilter {
  /** A conversation's id, name or address. A name that fits none is NOT_FOUND. */
  chat?: string | undefined;
  /** A name or an address: the conversations that this person takes part in, groups included. */
  person?: string | undefined;
  /** A name, an address or "me": the messages that this person sent. */
  from?: string | undefined;
  /** At or after this moment. */
  since?: Date | undefined;
  /** Before this moment. */
  until?: Date | undefined;
  hasAttachment?: boolean | undefined;
}

/** What exports and commands read from: one database, or several merged. */
export interface MessageSource {
  /** The `senderName` of the owner's messages. */
  readonly ownerName: string;

  /**
   * The conversations with any messages that fit the filter's `chat` and `person`, latest first.
   * Their counts and dates are of the whole conversation, so the rest of the filter may leave none.
   */
  chats(filter?: MessageFilter): Chat[];

  /**
   * The messages of one conversation, or of all if `chatId` is undefined, oldest first, with those
   * of unknown date before the others. They come a few hundred at a time and never as an empty batch,
   * since awaiting each one would cost more than reading it. Any method may be called meanwhile.
   */
  messages(chatId: string | undefined, filter?: MessageFilter): AsyncIterable<Message[]>;

  message(guid: string): Promise<Message | undefined>;

  /** The content of any `Attachment` in a message, a card or a reaction. Throws NOT_FOUND if it is missing. */
  readAttachment(attachment: Attachment): Readable;

  orphanedReactions(): OrphanedReaction[];

  /** What could not be read so far, each thing once. */
  warnings(): MessageWarning[];
}
