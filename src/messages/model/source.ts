import { Readable } from "node:stream";
import type { Contact } from "../../people/contact.js";
import { prefixOf } from "./accounts.js";
import type {
  Attachment,
  Chat,
  Message,
  MessageEdit,
  MessageWarning,
  MissingReason,
  Person,
} from "./index.js";
import type { ReactionEvent } from "./reactions.js";

/** How many messages a source hands over at a time, at most. */
export const BATCH_SIZE = 256;
export const BLOCKS_SORTED_TOGETHER = 512;

/** A filter whose names have been looked up. Moments are Unix milliseconds. */
export interface Selection {
  chatIds?: readonly string[] | undefined;
  /** The senders' addresses, with null for the owner. */
  from?: readonly (string | null)[] | undefined;
  since?: number | undefined;
  until?: number | undefined;
  hasAttachment?: boolean | undefined;
  newestFirst?: boolean | undefined;
}

/** The conditions that an app's database cannot test without decoding a message. */
export const fitting =
  ({ from, hasAttachment }: Selection) =>
  ({ isFromMe, sender, attachments }: Message): boolean =>
    (from === undefined || from.includes(isFromMe ? null : (sender ?? ""))) &&
    (hasAttachment === undefined || hasAttachment === attachments.length > 0);

/** Both are included. A message of unknown date has 0, and lies in no range. */
export const momentsOf = ({ since, until }: Selection): { first: number; last: number } => ({
  first: since === undefined && until === undefined ? 0 : Math.max(since ?? 1, 1),
  last: (until ?? Number.MAX_SAFE_INTEGER) - 1,
});

/** Who and what a filter can name. */
export interface Catalogue {
  chats(): Chat[];
  people(): Person[];
}

export type MessageKey = [guid: string, chatId: string, sent: number];

/** Hears why a file that could be read may not be whole. */
export type OnDoubt = (reason: string) => void;

export interface FoundFile {
  size: number;
  open(onDoubt?: OnDoubt): Readable;
  /** Its file in a backup, and the key if that is encrypted. */
  stored?(): Promise<{ path: string; key: Buffer | undefined } | undefined>;
}

export const fileOfBytes = (bytes: Buffer): FoundFile => ({
  size: bytes.length,
  open: () => Readable.from([bytes], { objectMode: false }),
});

/** A group by the id of its chat, or a person by one of their addresses. */
export type PhotoSubject = { chatId: string } | { address: string };

/** A source in parts that each have a digest, so that the index reads only those that changed. */
export interface Blocks {
  digests(): Iterable<[block: number, digest: Buffer]>;
  /** In long stretches that are each in order of time. */
  read(blocks: readonly number[]): AsyncIterable<BlockMessage[]>;
}

export interface BlockMessage {
  message: Message;
  block: number;
  /** The ids of the further conversations that it is in. */
  otherChats?: string[] | undefined;
}

/** What an app's database, the index, and several of these together all give. Attachments come unchecked. */
export interface MessageSource extends Catalogue {
  /** In order of time, each message once. A batch can be empty. */
  read(selection: Selection): AsyncIterable<Message[]>;
  message(guid: string): Promise<Message | undefined>;
  /** The id of the conversation that has this message, if any has. */
  chatOf(guid: string): string | undefined;
  /** Every message in each of its conversations, without decoding any. */
  keys(): Iterable<MessageKey>;
  /** The guid of the message that has this attachment. */
  ownerOfAttachment(guid: string): string | undefined;
  /** The content of an attachment, if this source has it. The message may be another source's. */
  file(attachment: Attachment): FoundFile | undefined;
  /** Why it lacks the content, where it knows better than the attachment's row. */
  absence?(attachment: Attachment): MissingReason | undefined;
  /** The picture that the app itself keeps of a group or a person, of any type. Contact cards are not its business. */
  photo?(of: PhotoSubject): FoundFile | undefined;
  /** In order of time. The loose ones are those that no message shows: removals, and those without their message. */
  reactions(which: "all" | "loose"): ReactionEvent[];
  replies(): Iterable<[guid: string, replyTo: string]>;
  /** The address books that name its people, the one that counts most first. */
  books(): (readonly Contact[])[];
  /** What a message said before it was unsent, where only this source remembers that. */
  lostVersions?(guid: string): MessageEdit[] | undefined;
  warnings(): MessageWarning[];
  /** Whether it may have the original of a file of which an earlier source has only a preview left. */
  readonly keepsOriginals?: boolean;
}

/** One app's database, as the index takes it in. */
export interface AppSource extends MessageSource {
  readonly blocks: Blocks;
}

/** Puts what a message said before it was unsent in front of its edits. */
export function addLostVersions(message: Message, lost: readonly MessageEdit[] | undefined): void {
  // An older snapshot still has them.
  const missing = lost?.filter(
    ({ text }) => !message.text?.includes(text) && !message.edits.some((edit) => edit.text === text),
  );
  if (!missing?.length) return;
  // WhatsApp overwrites a text without a record of the edit, and a part's last version must be its present one.
  const present = message.parts.flatMap((part) =>
    part.type === "text" &&
    prefixOf(message.guid) !== "" &&
    missing.some((edit) => edit.part === part.index) &&
    !message.edits.some((edit) => edit.part === part.index)
      ? { part: part.index, editedAt: null, text: part.text, runs: part.runs }
      : [],
  );
  message.edits = [...missing, ...message.edits, ...present].sort((a, b) => a.part - b.part);
}

export function latestFirst(chats: Chat[]): Chat[] {
  const compare = (a: string, b: string): number => (a < b ? -1 : Number(a > b));
  return chats.sort((a, b) => compare(b.lastMessageAt ?? "", a.lastMessageAt ?? "") || compare(a.id, b.id));
}
