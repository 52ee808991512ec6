import { isoOrNull } from "../../core/time/iso.js";
import { WHATSAPP_FILES } from "../../people/whatsapp.js";
import { guessMimeType, kindOf } from "../model/file-kinds.js";
import type { Attachment } from "../model/index.js";
import { inDomain } from "./paths.js";
import { type Row, TYPE } from "./tables.js";

const CARD_SEPARATOR = "_$!<VCard-Separator>!$_";
const NAME_SEPARATOR = "_$!<Name-Separator>!$_";
const MIME_TYPE = /^[\w.+-]+\/[\w.+-]+(?=\s*;|$)/;
const EXTENSION = /\.[a-z0-9]{1,8}$/i;

/** Files lie under random names, so each is called after its kind. The extension is for one that has lost its path. */
const MEDIA = new Map<number | null, [name: string, extension: string]>([
  [TYPE.photo, ["Photo", ".jpg"]],
  [TYPE.video, ["Video", ".mp4"]],
  [TYPE.audio, ["Audio", ".opus"]],
  [TYPE.document, ["Document", ""]],
  [TYPE.gif, ["GIF", ".mp4"]],
  [TYPE.sticker, ["Sticker", ".webp"]],
  [TYPE.roundVideo, ["Video", ".mp4"]],
]);

/** The files of a message. `missing` starts as the reason that applies if one is not found. */
export function attachmentsOf(row: Row, messageGuid: string): Attachment[] {
  if (row.type === TYPE.contact) return contactsOf(row, messageGuid).map(([attachment]) => attachment);
  const { type, path } = row;
  const media = MEDIA.get(type);
  if (!media && (!path || type === TYPE.deleted)) return [];
  const [kindName, usualExtension] = media ?? ["File", ""];
  const storedType = MIME_TYPE.exec(row.cards ?? "")?.[0].toLowerCase();
  const extension = EXTENSION.exec(path ?? "")?.[0] ?? usualExtension;
  // Nothing is known to mark a voice message, but WhatsApp records them in Opus.
  const isVoiceMessage =
    type === TYPE.audio && (storedType ? storedType === "audio/ogg" : extension === ".opus");
  const chosen = type === TYPE.document && (row.fileName?.trim() || row.title?.trim());
  const stem = chosen || (isVoiceMessage ? "Voice message" : kindName);
  const name = stem.toLowerCase().endsWith(extension.toLowerCase()) ? stem : stem + extension;
  const mimeType = storedType ?? (isVoiceMessage ? "audio/ogg" : guessMimeType(null, name));
  return [
    {
      ...blank(row, messageGuid, "0", name, mimeType),
      size: row.size !== null && row.size > 0 ? row.size : null,
      storedPath: path ? inDomain(path) : null,
      isSticker: type === TYPE.sticker,
      isVoiceMessage,
    },
  ];
}

/** The cards that lie in the row itself, with their content. */
export function contactsOf(row: Row, messageGuid: string): [Attachment, Buffer][] {
  if (row.type !== TYPE.contact) return [];
  const cards = (row.cards ?? "").split(CARD_SEPARATOR).filter((card) => card.trim());
  // A heading can come before the names.
  const names = (row.cardNames ?? "").split(NAME_SEPARATOR).slice(-cards.length);
  return cards.map((card, i) => [
    {
      ...blank(row, messageGuid, `card-${i}`, `${names[i]?.trim() || "Contact"}.vcf`, "text/vcard"),
      storedPath: WHATSAPP_FILES.chats,
      missing: "no-record",
    },
    Buffer.from(card),
  ]);
}

/** The small picture of a photo, a video, a place or a link. */
export function previewOf(row: Row, messageGuid: string, path: string | null, number = 0): Attachment | null {
  if (!path) return null;
  return {
    ...blank(row, messageGuid, `preview-${number}`, "Preview.jpg", "image/jpeg"),
    storedPath: inDomain(path),
  };
}

function blank(
  row: Row,
  messageGuid: string,
  suffix: string,
  name: string,
  mimeType: string | null,
): Attachment {
  return {
    guid: `${messageGuid}/${suffix}`,
    messageGuid,
    name,
    kind: kindOf(mimeType, name),
    mimeType,
    size: null,
    createdAt: isoOrNull(row.sent),
    storedPath: null,
    isSticker: false,
    stickerEffect: null,
    isVoiceMessage: false,
    description: null,
    liveVideo: null,
    missing: "not-on-phone",
  };
}
