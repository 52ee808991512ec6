import type { Attachment, Message } from "../model.js";
import { type FoundFile, type Place, pathInside } from "./places.js";
import { readStickerEffect } from "./sticker-effect.js";

const STILL_PHOTO = /\.(?:heic|jpe?g)$/i;

/** Finds the files behind attachments, in the first place that has each. */
export class AttachmentFiles {
  readonly #places: readonly Place[];
  readonly #lastResorts: readonly Place[];
  /** Many messages share one sticker's file. */
  readonly #stickerEffects = new Map<string, string | null>();

  /** `lastResorts` are asked only for a file that the database names and that is nowhere else. */
  constructor(places: readonly Place[], lastResorts: readonly Place[]) {
    this.#places = places;
    this.#lastResorts = lastResorts;
  }

  find({ storedPath }: Attachment): FoundFile | undefined {
    return findIn(this.#places, storedPath) ?? findIn(this.#lastResorts, storedPath);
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
    const file = this.find(attachment);
    const path = attachment.storedPath;
    if (!file || path === null) return;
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
      const storedPath = photoPath.replace(STILL_PHOTO, extension);
      const size = findIn(this.#places, storedPath)?.size;
      if (size === undefined) continue;
      const name = photo.name.replace(STILL_PHOTO, "") + extension;
      return {
        ...photo,
        guid: `${photo.guid}/live`,
        name,
        kind: "video",
        mimeType: "video/quicktime",
        size,
        storedPath,
      };
    }
    return null;
  }
}

function findIn(places: readonly Place[], storedPath: string | null): FoundFile | undefined {
  const inside = storedPath && pathInside(storedPath);
  for (const place of places) {
    const file = inside && place(inside);
    if (file) return file;
  }
  return undefined;
}
