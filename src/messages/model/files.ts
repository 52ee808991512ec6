import type { Attachment, Message } from "./index.js";

/** Ends the guid of a Live Photo's video, which has no record and is looked for beside the photo. */
export const LIVE_SUFFIX = "/live";
export const STILL_PHOTO = /\.(?:heic|jpe?g)$/i;

/** The videos that may lie beside a photo, without a row of their own. At most one of them is there. */
export function possibleLiveVideos(photo: Attachment): Attachment[] {
  if (photo.isSticker || !STILL_PHOTO.test(photo.storedPath ?? photo.name)) return [];
  return [".MOV", ".mov"].map((extension) => ({
    ...photo,
    guid: photo.guid + LIVE_SUFFIX,
    name: photo.name.replace(STILL_PHOTO, "") + extension,
    kind: "video",
    mimeType: "video/quicktime",
    storedPath: photo.storedPath?.replace(STILL_PHOTO, extension) ?? null,
  }));
}

/** The files that people sent: attachments, the videos of Live Photos, and stickers placed on the message. */
export function attachmentsIn({ attachments, reactions }: Message): Attachment[] {
  if (attachments.length === 0 && reactions.length === 0) return attachments;
  return [
    ...attachments.flatMap((attachment) => [attachment, attachment.liveVideo ?? []].flat()),
    ...reactions.flatMap((reaction) => reaction.sticker ?? []),
  ];
}

/** The pictures of cards, which nobody misses. */
export function previewsIn({ parts }: Message): Attachment[] {
  const previews: Attachment[] = [];
  for (const part of parts) if (part.type === "card" && part.image) previews.push(part.image);
  return previews;
}
