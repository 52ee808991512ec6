import { LIVE_SUFFIX } from "../model/files.js";
import type { Attachment, Message } from "../model/index.js";
import type { MessageSource } from "../model/source.js";
import { readStickerEffect } from "./sticker-effect.js";

const STILL_PHOTO = /\.(?:heic|jpe?g)$/i;

/** Looks for the files behind attachments. */
export class AttachmentChecker {
  readonly #source: MessageSource;
  /** Many messages share one sticker's file. */
  readonly #stickerEffects = new Map<string, string | null>();

  constructor(source: MessageSource) {
    this.#source = source;
  }

  /** Fills in what only the files can tell about these messages' attachments. */
  async check(messages: readonly Message[]): Promise<void> {
    for (const { attachments, reactions, parts } of messages) {
      for (const attachment of attachments) await this.#check(attachment);
      for (const { sticker } of reactions) if (sticker) await this.#check(sticker);
      for (const part of parts) {
        if (part.type !== "card" || !part.image) continue;
        await this.#check(part.image);
        if (part.image.missing) part.image = null;
      }
    }
  }

  async #check(attachment: Attachment): Promise<void> {
    const path = attachment.storedPath;
    const file = path !== null && this.#source.file(attachment);
    if (!file) return;
    attachment.missing = null;
    attachment.size = file.size;
    if (attachment.isSticker) {
      if (!this.#stickerEffects.has(path)) this.#stickerEffects.set(path, await readStickerEffect(file));
      attachment.stickerEffect = this.#stickerEffects.get(path) ?? null;
    } else if (STILL_PHOTO.test(path)) attachment.liveVideo = this.#liveVideo(attachment, path);
  }

  /** It lies beside the photo, and has no row of its own. */
  #liveVideo(photo: Attachment, photoPath: string): Attachment | null {
    for (const extension of [".MOV", ".mov"]) {
      const video: Attachment = {
        ...photo,
        guid: photo.guid + LIVE_SUFFIX,
        name: photo.name.replace(STILL_PHOTO, "") + extension,
        kind: "video",
        mimeType: "video/quicktime",
        storedPath: photoPath.replace(STILL_PHOTO, extension),
      };
      const size = this.#source.file(video)?.size;
      if (size !== undefined) return { ...video, size };
    }
    return null;
  }
}
