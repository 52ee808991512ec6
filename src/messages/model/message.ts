import type { Attachment } from "./attachment.js";
import type { MessagePart, TextRun } from "./part.js";

export interface Message {
  /** The same in every backup and on every device. */
  guid: string;
  chatId: string;
  sentAt: string | null;
  isFromMe: boolean;
  /** A phone number, e-mail address or short code. */
  sender: string | null;
  /** The contact's name, else the address, else "Unknown". */
  senderName: string;
  /** "iMessage", "SMS" (MMS too), "RCS", "Satellite", "WhatsApp", "WhatsApp Business", or another name as stored. */
  service: string | null;
  subject: string | null;
  /** The stored string, unchanged: U+FFFC stands for an attachment and U+FFFD for an app's bubble. */
  text: string | null;
  /** The bubbles, in order. An event has none. */
  parts: MessagePart[];
  attachments: Attachment[];
  /** Those that stand now, oldest first. */
  reactions: Reaction[];
  /** Every version of each edited part, oldest first; a part's last one is its current text. */
  edits: MessageEdit[];
  /** The guid of the first message of the thread that this one replies in; in WhatsApp, of the one that it quotes. */
  replyTo: string | null;
  /** The `index` of the part replied to. */
  replyToPart: number | null;
  /** Only on a WhatsApp reply: its own copy of what it answers, which outlasts the original. */
  quote?: Quote;
  /** How many replies this message has. */
  replyCount: number;
  event: ChatEvent | null;
  /** The effect it was sent with, such as "Slam" or "Confetti". */
  effect: string | null;
  deliveredAt: string | null;
  readAt: string | null;
  /** When it was moved to Recently Deleted. */
  deletedAt: string | null;
  /** For a message that only history has: the date of the first backup that lacked it. */
  goneAt: string | null;
  flags: MessageFlag[];
}

export interface Quote {
  senderName: string;
  text: string | null;
}

export type MessageFlag =
  /** In Recently Deleted. */
  | "deleted"
  /** No longer on the phone: only the lasting index has it. */
  | "gone"
  /** The database files it under no conversation, so `chatId` is inferred, or "unfiled". */
  | "orphaned"
  /** Part of the row could not be decoded; what could be saved is there. */
  | "damaged"
  /** It could not be sent. */
  | "failed"
  /** Sent as a text message after iMessage failed. */
  | "downgraded"
  /** Sent with Send Later, or waiting to be. */
  | "scheduled"
  /** These three are WhatsApp's. A message of an unknown type has a card as its placeholder. */
  | "forwarded"
  | "starred"
  | "unknown-type";

export type ReactionKind =
  "love" | "like" | "dislike" | "laugh" | "emphasis" | "question" | "emoji" | "sticker";

export interface Reaction {
  guid: string;
  kind: ReactionKind;
  /** ❤️ 👍 👎 😂 ‼️ ❓ for the six classic kinds; null for a sticker. */
  emoji: string | null;
  sticker: Attachment | null;
  /** The address of who reacted. */
  actor: string | null;
  actorName: string;
  isFromMe: boolean;
  /** The `index` of the part it is on. */
  part: number;
  sentAt: string | null;
}

export interface MessageEdit {
  /** The `index` of the part. */
  part: number;
  /** When this version was written. */
  editedAt: string | null;
  text: string;
  runs: TextRun[];
}

export type ChatEventKind =
  | "member-added"
  | "member-removed"
  | "member-left"
  | "number-changed"
  | "renamed"
  | "photo-changed"
  | "photo-removed"
  | "background-changed"
  | "background-removed"
  | "location-shared"
  | "location-stopped"
  | "audio-kept"
  | "call"
  | "unknown";

/** Something that the message's sender did to the conversation. A new group photo is its attachment. */
export interface ChatEvent {
  kind: ChatEventKind;
  /** A sentence, such as "Mum added Coach to the conversation." */
  summary: string;
  /** The address of who was added or removed. */
  member: string | null;
  memberName: string | null;
  /** The conversation's new name. */
  title: string | null;
}
