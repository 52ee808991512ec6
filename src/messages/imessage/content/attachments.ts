import { basename } from "node:path/posix";
import { isoOrNull } from "../../../core/time/iso.js";
import { parsePlist } from "../../../plist/parse.js";
import { asDict, asString } from "../../../plist/values.js";
import { guessMimeType, kindOf, UNNAMED } from "../../model/file-kinds.js";
import type { Attachment, MissingReason } from "../../model/index.js";
import type { AttachmentRow, MessageRow } from "./rows.js";

const TRANSFER_COMPLETE = 5;
const TRANSCRIPT_KEY = "audio-transcription";
const TEMPORARY_PATH = /^(?:\/private)?\/(?:var\/)?(?:tmp|folders)\/|\/(?:tmp|Caches)\//;

const BLANK: Omit<AttachmentRow, "guid"> = {
  messageId: 0,
  path: null,
  name: null,
  mimeType: null,
  uti: null,
  size: null,
  created: null,
  transferState: null,
  isSticker: null,
  isHidden: null,
  description: null,
  info: null,
};

/** `missing` starts as the reason that applies if the file is not found; whoever finds it clears that. */
export function toAttachment(row: AttachmentRow, messageGuid: string, isVoiceMessage = false): Attachment {
  const name = row.name || basename(row.path ?? "") || UNNAMED;
  const mimeType = row.mimeType || guessMimeType(row.uti, name);
  return {
    guid: row.guid,
    messageGuid,
    name,
    kind: isVoiceMessage ? "audio" : kindOf(mimeType, name),
    mimeType,
    size: row.size !== null && row.size > 0 ? row.size : null,
    createdAt: isoOrNull(row.created),
    storedPath: row.path || null,
    isSticker: Boolean(row.isSticker),
    stickerEffect: null,
    isVoiceMessage,
    description: row.description || transcriptIn(row.info) || null,
    liveVideo: null,
    missing: likelyReason(row, isVoiceMessage),
  };
}

function transcriptIn(info: Buffer | null): string | undefined {
  try {
    return info?.includes(TRANSCRIPT_KEY) ? asString(asDict(parsePlist(info))?.[TRANSCRIPT_KEY]) : undefined;
  } catch {
    // The recording says the same.
    return undefined;
  }
}

function likelyReason({ path, transferState }: AttachmentRow, isVoiceMessage: boolean): MissingReason {
  if (path && TEMPORARY_PATH.test(path)) return "temporary";
  if ((transferState ?? TRANSFER_COMPLETE) !== TRANSFER_COMPLETE) return "not-downloaded";
  if (isVoiceMessage) return "expired";
  return path ? "not-found" : "not-downloaded";
}

export const inlinePreviewGuid = (messageGuid: string): string => `${messageGuid}/preview`;

const isPreview = ({ name, path }: AttachmentRow): boolean =>
  (name || path || "").endsWith(".pluginPayloadAttachment");

/** Hands out one message's attachments as its body names them. */
export class MessageAttachments {
  /** Those handed out so far, in order. */
  readonly shown: Attachment[] = [];
  readonly #row: MessageRow;

  constructor(row: MessageRow) {
    this.#row = row;
  }

  /** The one with this guid, or without a guid the next. Undefined where the mark stands for a card. */
  take(guid: string | undefined, fileName: string | undefined): Attachment | undefined {
    const again = this.shown.find((attachment) => attachment.guid === guid);
    if (again) return again;
    const row =
      guid === undefined
        ? this.#remaining()[0]
        : this.#row.attachments.find((candidate) => candidate.guid === guid);
    if (row) return isPreview(row) ? undefined : this.#show(row);
    if (this.#row.extras?.bundleId) return undefined;
    const placeholder = this.#show({
      ...BLANK,
      guid: guid ?? `${this.#row.guid}/${this.shown.length}`,
      name: fileName ?? null,
    });
    placeholder.missing = "no-record";
    return placeholder;
  }

  /** Those that the body does not name. */
  takeTheRest(): readonly Attachment[] {
    if (this.#row.attachments.length === 0) return [];
    return this.#remaining()
      .filter((row) => !row.isHidden || this.#row.extras?.itemType)
      .map((row) => this.#show(row));
  }

  /** A card's picture, by its number among the message's hidden files. */
  preview(number: number, mimeType: string | undefined): Attachment | null {
    const row = this.#row.attachments.filter(isPreview)[number];
    return row ? { ...toAttachment(row, this.#row.guid), kind: "image", mimeType: mimeType ?? null } : null;
  }

  /** A card's picture that lies in the database itself. */
  inlinePreview(size: number, mimeType: string | undefined): Attachment {
    const row = {
      ...BLANK,
      guid: inlinePreviewGuid(this.#row.guid),
      name: "Preview",
      mimeType: mimeType ?? null,
      size,
    };
    return { ...toAttachment(row, this.#row.guid), kind: "image", missing: null };
  }

  #remaining(): AttachmentRow[] {
    return this.#row.attachments.filter(
      (row) => !isPreview(row) && !this.shown.some(({ guid }) => guid === row.guid),
    );
  }

  #show(row: AttachmentRow): Attachment {
    const attachment = toAttachment(row, this.#row.guid, Boolean(this.#row.extras?.isAudio));
    this.shown.push(attachment);
    return attachment;
  }
}
