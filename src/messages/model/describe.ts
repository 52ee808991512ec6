// Messages as plain text. The results hold the users' own words, line breaks and control characters included.
import { formatCount } from "../../core/units.js";
import type {
  Attachment,
  CardPart,
  Message,
  MessageFlag,
  MessagePart,
  MissingReason,
  PollPart,
  Quote,
  Reaction,
  TextPart,
} from "./index.js";

/** Each completes "The file is missing: …". */
export const MISSING_REASONS: Readonly<Record<MissingReason, string>> = {
  "not-downloaded": "never downloaded, or moved to iCloud",
  "not-on-phone": "never downloaded, or since removed from the phone",
  expired: "the voice message expired",
  temporary: "kept in a temporary folder, which is not backed up",
  "not-found": "not among the files, probably only in iCloud",
  "no-folder": "the folder of attachments is absent; it belongs beside the database",
  unreadable: "the backup has lost its content, or the disk does not give it",
  locked: "only in another snapshot, which this password does not open",
  "no-record": "removed from the database",
};

export const FLAG_LABELS: Readonly<Record<MessageFlag, string>> = {
  deleted: "Recently deleted",
  gone: "No longer on the phone",
  orphaned: "Not filed in a conversation",
  damaged: "Partly unreadable",
  failed: "Not delivered",
  downgraded: "Sent as a text message",
  scheduled: "Scheduled with Send Later",
  forwarded: "Forwarded",
  starred: "Starred",
  "unknown-type": "Of an unknown kind",
};

const ATTACHMENT_LABELS: Readonly<Record<Attachment["kind"], string>> = {
  image: "Photo",
  video: "Video",
  audio: "Audio",
  contact: "Contact",
  location: "Location",
  file: "File",
};

/** What a message says: its subject, then its event or a line for each part. */
export function describeMessage(message: Message): string {
  if (message.event) return message.event.summary;
  const body = message.parts.map((part) => describePart(part, message)).join("\n");
  return message.subject ? `${message.subject}\n${body}`.trimEnd() : body;
}

function describePart(part: MessagePart, message: Message): string {
  switch (part.type) {
    case "text":
      return describeText(part, message);
    case "attachment":
      return describeAttachment(attachmentOf(message, part.attachmentGuid));
    case "card":
      return describeCard(part);
    case "poll":
      return describePoll(part);
    case "sketch":
      return `[${part.summary}]`;
    case "unsent":
      return "[Unsent]";
  }
}

/** Such as "[Photo: IMG_0001.HEIC]". */
export function describeAttachment(attachment: Attachment | undefined): string {
  if (!attachment) return "[Attachment]";
  const { name, description, missing } = attachment;
  return `[${labelOf(attachment)}: ${description ?? name}${missing ? " (missing)" : ""}]`;
}

export function labelOf({ isSticker, isVoiceMessage, kind }: Attachment): string {
  return isSticker ? "Sticker" : isVoiceMessage ? "Voice message" : ATTACHMENT_LABELS[kind];
}

/** Such as "Mum: See you at six". */
export function describeQuote({ senderName, text }: Quote): string {
  return `${senderName}: ${text ?? "an earlier message"}`;
}

/** Such as "❤️ Mum". */
export function describeReaction({ emoji, sticker, kind, actorName }: Reaction): string {
  return `${emoji ?? (sticker ? describeAttachment(sticker) : `[${kind}]`)} ${actorName}`;
}

export function attachmentOf(message: Message, guid: string): Attachment | undefined {
  return message.attachments.find((attachment) => attachment.guid === guid);
}

function describeText({ text, runs, translation, deleted }: TextPart, message: Message): string {
  if (deleted) return `[Recently deleted: ${text}]`;
  const shown = text.includes("\uFFFC")
    ? runs
        .map((run) =>
          run.attachmentGuid ? describeAttachment(attachmentOf(message, run.attachmentGuid)) : run.text,
        )
        .join("")
    : text;
  return translation ? `${shown}\n[Translation: ${translation.text}]` : shown;
}

function describeCard({ title, details, source, url }: CardPart): string {
  const lines = [title, ...details].filter((line) => line !== url && line !== source);
  const heading = [source, lines.join(" – ")].filter(Boolean).join(": ");
  return [heading && `[${heading}]`, url].filter(Boolean).join(" ");
}

function describePoll({ title, options }: PollPart): string {
  const lines = options.map(({ text, voters }) => {
    const names = voters.length > 0 ? ` (${voters.join(", ")})` : "";
    return `- ${text}: ${formatCount(voters.length, "vote")}${names}`;
  });
  return [title ? `[Poll: ${title}]` : "[Poll]", ...lines].join("\n");
}
