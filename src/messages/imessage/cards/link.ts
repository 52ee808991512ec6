import { asArray, asBuffer, asDict, asNumber, asString, type PlistDict } from "../../../plist/values.js";
import type { Attachment, CardKind } from "../../model/index.js";
import type { MessageAttachments } from "../content/attachments.js";
import { type Card, texts } from "./payload.js";

export function linkMetadata(payload: PlistDict): PlistDict | undefined {
  return asDict(payload.richLinkMetadata) ?? asDict(payload.metadata);
}

/** The preview of a web page, a song, a place, an app or a shared document; undefined if it says nothing. */
export function toLinkCard(
  metadata: PlistDict,
  typedUrl: string | undefined,
  attachments: MessageAttachments,
): Card | undefined {
  const special = specialization(metadata);
  const shared = asDict(metadata.collaborationMetadata);
  const url = texts(metadata.originalURL, metadata.URL, typedUrl)[0] ?? null;
  const place = asDict(special.addressComponents) ?? {};
  const address = texts(place._street, place._city, place._state, place._postalCode, place._country).join(
    ", ",
  );
  const [title, ...details] = texts(
    texts(special.name, shared?.title, metadata.title, special.title, url)[0],
    special.artist,
    special.album,
    asDict(special.lyricExcerpt)?.lyrics,
    special.subtitle,
    special.genre,
    address || special.address,
    metadata.summary,
  );
  if (!title) return undefined;
  const host = url && URL.canParse(url) ? new URL(url).hostname.replace(/^www\./, "") : undefined;
  const source = texts(metadata.siteName, special.application, host)[0] ?? null;
  return {
    kind: kindOf(special, shared),
    title,
    details,
    source,
    url,
    image: toImage(pictureIn(metadata), attachments),
  };
}

/** The picture to show for a link, which holds either its data or the number of an attachment. */
export function pictureIn(metadata: PlistDict): PlistDict | undefined {
  const special = specialization(metadata);
  return [
    special.artwork,
    special.icon,
    metadata.image,
    asArray(metadata.images)?.[0],
    special.image,
    metadata.icon,
  ]
    .map(asDict)
    .find((picture) => picture?.data || picture?.richLinkImageAttachmentSubstituteIndex !== undefined);
}

function specialization(metadata: PlistDict): PlistDict {
  const outer = asDict(metadata.specialization) ?? asDict(metadata.specialization2) ?? {};
  return asDict(outer.specialization) ?? outer;
}

function kindOf(special: PlistDict, shared: PlistDict | undefined): CardKind {
  if (shared) return "document";
  if (special.artist || special.album || special.lyricExcerpt) return "music";
  if (special.address || special.addressComponents) return "map";
  return special.platform ? "app-store" : "link";
}

function toImage(picture: PlistDict | undefined, attachments: MessageAttachments): Attachment | null {
  const mimeType = asString(picture?.MIMEType);
  const data = asBuffer(picture?.data);
  if (data) return attachments.inlinePreview(data.length, mimeType);
  return attachments.preview(asNumber(picture?.richLinkImageAttachmentSubstituteIndex) ?? -1, mimeType);
}
