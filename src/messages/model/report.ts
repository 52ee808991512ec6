import type { Attachment } from "./attachment.js";
import type { Reaction } from "./message.js";

/** Something that could not be read and was passed over, or a reason to doubt what was read. */
export interface MessageWarning {
  kind:
    | "damaged-message"
    | "damaged-database"
    | "damaged-contacts"
    | "damaged-attachment"
    | "missing-app"
    | "unusable-index"
    | "unusable-checksums"
    | "unfinished-backup";
  messageGuid: string | null;
  /** One sentence. */
  reason: string;
}

/** A reaction to a message that is no longer there. */
export interface OrphanedReaction extends Reaction {
  targetGuid: string;
}

export interface MessageStats {
  chats: number;
  messages: number;
  sent: number;
  received: number;
  firstMessageAt: string | null;
  lastMessageAt: string | null;
  /** Messages by `service`. */
  services: Record<string, number>;
  reactions: number;
  edited: number;
  unsent: number;
  recentlyDeleted: number;
  /** Messages that only the history has. */
  gone: number;
  orphanedMessages: number;
  orphanedReactions: number;
  damagedMessages: number;
  /** Messages of a type that is not known, which are shown as placeholders. */
  unknownMessages: number;
  attachments: number;
  /** The size of the attachments that are there. */
  attachmentBytes: number;
  /** The files that the index keeps, whatever the filter. `ownBytes` are those that no backup shares. */
  kept: { files: number; bytes: number; ownBytes: number };
  missingAttachments: Attachment[];
  warnings: MessageWarning[];
}
