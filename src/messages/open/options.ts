import type { AppChoice } from "../model/accounts.js";
import type { AttachmentKind, Chat, Message, MessageWarning, OrphanedReaction } from "../model/index.js";
import type { Paging } from "../query/paging.js";
import type { MessageFilter } from "../query/selection.js";

export interface OpenMessagesOptions {
  /** Whose conversations to read. The default is "messages", or for a bare database whichever app's it is. */
  app?: AppChoice | undefined;
  /** The store in which names are looked up. Default: IBACKUP_DIR, else the platform's data folder. */
  dir?: string | undefined;
  /** An older snapshot, by its id. */
  snapshot?: string | undefined;
  /** The backup password, or a function that is called only if one is needed. */
  password?: string | (() => string | Promise<string>) | undefined;
  /** Tried where `password` does not fit: for merged backups, older snapshots, or an index under an earlier one. */
  otherPasswords?: readonly string[] | undefined;
  /** The name for the owner's messages. The default is "Me". */
  me?: string | undefined;
  /** In place of the backup's own: a .vcf file, another backup, an AddressBook.sqlitedb or a Mac's AddressBook folder. */
  contacts?: string | undefined;
  /** The zone in which days begin and exports show times, such as "Europe/Paris". The default is this computer's. */
  timeZone?: string | undefined;
  /** For a backup in a store: adds what its lasting index has kept and the phone no longer has. */
  history?: boolean | undefined;
  /** Further backups or databases, by path or name, whose other messages are added. */
  merge?: readonly string[] | undefined;
}

export interface ChatQuery extends Paging {
  /** Part of the chat's name, or of a participant's name or address. */
  search?: string | undefined;
}

export interface MessageQuery extends MessageFilter, Paging {
  /** Such as "2026-03-01". */
  day?: string | undefined;
  minAttachments?: number | undefined;
  maxAttachments?: number | undefined;
  newestFirst?: boolean | undefined;
}

export interface SearchQuery extends MessageFilter, Paging {
  /** Whether the words must stand together and in order. */
  phrase?: boolean | undefined;
}

/** The dates are those of the attachments' messages. */
export interface AttachmentQuery extends Omit<MessageFilter, "hasAttachment">, Paging {
  kind?: AttachmentKind | undefined;
  mimeType?: string | undefined;
  /** With or without the dot, in any letter case. */
  extension?: string | undefined;
  minSize?: number | undefined;
  maxSize?: number | undefined;
  /** True for only the missing ones, false for only those that can be read. */
  missing?: boolean | undefined;
}

/** Everything in one JSON value. */
export interface MessageTree {
  ownerName: string;
  chats: (Chat & { messages: Message[] })[];
  orphans: {
    /** The guids of the messages in `chats` that are flagged "orphaned". */
    messages: string[];
    reactions: OrphanedReaction[];
  };
  warnings: MessageWarning[];
}
