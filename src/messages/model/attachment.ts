export type AttachmentKind = "image" | "video" | "audio" | "contact" | "location" | "file";

export type MissingReason =
  /** The phone never fetched the file, or moved it to iCloud. */
  | "not-downloaded"
  /** WhatsApp never fetched the file, or it was removed to free space. */
  | "not-on-phone"
  /** A voice message that nobody kept. */
  | "expired"
  /** It lay in a temporary folder, which backups leave out. */
  | "temporary"
  /** The database names a file that is not there, most often because it is only in iCloud. */
  | "not-found"
  /** The folder of attachments is not beside the database. */
  | "no-folder"
  /** A backup lists the file and has lost its content, or the disk does not give it. */
  | "unreadable"
  /** Only another snapshot has it, which the password does not open. */
  | "locked"
  /** The message refers to an attachment that the database no longer has. */
  | "no-record";

export interface Attachment {
  guid: string;
  messageGuid: string;
  /** The sender's file name. It is neither unique nor safe as a path. */
  name: string;
  kind: AttachmentKind;
  /** From the database or the name; the content can differ. */
  mimeType: string | null;
  /** In bytes: of the file, or as the database has it when the file is missing. */
  size: number | null;
  createdAt: string | null;
  /** Where the phone or the Mac kept it. */
  storedPath: string | null;
  isSticker: boolean;
  /** "outline", "comic", "puffy" or "shiny". */
  stickerEffect: string | null;
  isVoiceMessage: boolean;
  /** A voice message's transcript, or what a Genmoji shows. */
  description: string | null;
  /** The moving half of a Live Photo. */
  liveVideo: Attachment | null;
  /** Why the file cannot be read; null if it can. */
  missing: MissingReason | null;
}
