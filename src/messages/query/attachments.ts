import { LIVE_SUFFIX, possibleLiveVideos } from "../model/files.js";
import type { Attachment, Message } from "../model/index.js";
import type { FoundFile, MessageSource } from "../model/source.js";
import { readStickerEffect } from "./sticker-effect.js";

export type Holder = Pick<MessageSource, "file" | "absence">;

/** What else may have an attachment. It is asked only when the source lacks it or has it damaged. */
export type Spares = (attachment: Attachment) => AsyncIterable<Holder> | Iterable<Holder>;

/** Looks for the files behind attachments. */
export class AttachmentChecker {
  readonly #source: Holder;
  readonly #spares: Spares;
  /** Of the attachments that only a spare has, by guid. */
  readonly #holders = new Map<string, Holder>();
  /** Many messages share one sticker's file. */
  readonly #stickerEffects = new Map<string, string | null>();

  constructor(source: Holder, spares: Spares = () => []) {
    this.#source = source;
    this.#spares = spares;
  }

  /** The content of an attachment that has been checked. */
  file(attachment: Attachment): FoundFile | undefined {
    return (this.#holders.get(attachment.guid.replace(LIVE_SUFFIX, "")) ?? this.#source).file(attachment);
  }

  /** Further copies, for when `file` turns out to be damaged. */
  async *copies(attachment: Attachment): AsyncGenerator<FoundFile> {
    for await (const holder of this.#spares(attachment)) {
      const file = holder.file(attachment);
      if (file) yield file;
    }
  }

  /** Fills in what only the files can tell about these messages' attachments. */
  async check(messages: readonly Message[]): Promise<void> {
    for (const message of messages) {
      const { attachments, reactions, parts } = message;
      for (const attachment of attachments) await this.#check(attachment);
      for (const { sticker } of reactions) if (sticker) await this.#check(sticker);
      for (const part of parts) {
        if (part.type !== "card" || !part.image) continue;
        await this.#check(part.image);
        if (part.image.missing) part.image = null;
        // It stands in for a file that its own backup lacks, and another may have that.
        if (part.kind === "preview" && !(part.image && attachments[0]?.missing))
          message.parts = parts.filter((other) => other !== part);
      }
    }
  }

  async #check(attachment: Attachment): Promise<void> {
    const file = attachment.missing && (this.file(attachment) ?? (await this.#findSpare(attachment)));
    if (!file) return;
    attachment.missing = null;
    attachment.size = file.size;
    if (attachment.isSticker) {
      const key = attachment.storedPath ?? attachment.guid;
      if (!this.#stickerEffects.has(key)) this.#stickerEffects.set(key, await readStickerEffect(file));
      attachment.stickerEffect = this.#stickerEffects.get(key) ?? null;
    } else attachment.liveVideo = this.#liveVideo(attachment);
  }

  /** If there is none, the attachment gets the best reason that anything knows. */
  async #findSpare(attachment: Attachment): Promise<FoundFile | undefined> {
    let reason = this.#source.absence?.(attachment);
    for await (const holder of this.#spares(attachment)) {
      const file = holder.file(attachment);
      if (file) {
        this.#holders.set(attachment.guid, holder);
        return file;
      }
      reason ??= holder.absence?.(attachment);
    }
    attachment.missing = reason ?? attachment.missing;
    return undefined;
  }

  #liveVideo(photo: Attachment): Attachment | null {
    for (const video of possibleLiveVideos(photo)) {
      const size = this.file(video)?.size;
      if (size !== undefined) return { ...video, size };
    }
    return null;
  }
}
