import type { FoundFile } from "../model/source.js";

/** Stickers are a few hundred KiB at most. */
const MAX_STICKER_BYTES = 8 * 1024 * 1024;
const NAMES = new Map([
  ["stroke", "outline"],
  ["iridescent", "shiny"],
]);

/** The effect that the phone draws over a sticker, which is named in the picture's XMP. */
export async function readStickerEffect(file: FoundFile): Promise<string | null> {
  if (file.size > MAX_STICKER_BYTES) return null;
  // If the file cannot be read, whoever copies it says so.
  const chunks: Buffer[] = await file
    .open()
    .toArray()
    .catch(() => []);
  const effect = /stickerEffect:type="(\w{1,32})"/.exec(Buffer.concat(chunks).toString("latin1"))?.[1];
  return effect === undefined || effect === "none" ? null : (NAMES.get(effect) ?? effect);
}
