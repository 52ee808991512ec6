import type { Attachment } from "./attachment.js";

/** One bubble. `index` is the number that reactions, replies and edits refer to; it can skip and repeat. */
export type MessagePart = TextPart | AttachmentPart | CardPart | PollPart | SketchPart | UnsentPart;

export interface TextPart {
  type: "text";
  index: number;
  text: string;
  /** The text again, in pieces of one style each. */
  runs: TextRun[];
  translation?: Translation;
  /** Set if this part alone was moved to Recently Deleted. */
  deleted?: true;
}

/** What the phone's automatic translation made of a text. */
export interface Translation {
  text: string;
  /** Such as "fr_FR". */
  language: string | null;
}

export type TextStyle = "bold" | "italic" | "underline" | "strikethrough";

export interface TextRun {
  text: string;
  styles?: TextStyle[];
  /** As stored, with any scheme: check it before making it a link. */
  link?: string;
  /** The address of who is mentioned. */
  mention?: string;
  /** An animation, such as "shake" or "big". */
  effect?: string;
  /** The guid of one of the message's attachments, drawn in place of this run like an emoji. */
  attachmentGuid?: string;
}

export interface AttachmentPart {
  type: "attachment";
  index: number;
  /** Always one of the message's `attachments`. */
  attachmentGuid: string;
}

export type CardKind =
  | "link"
  | "music"
  | "map"
  | "app-store"
  | "document"
  | "payment"
  | "check-in"
  | "location"
  | "app"
  /** The small picture that is left of a photo or video whose file is missing. */
  | "preview";

/** A link preview, or a message from an app. */
export interface CardPart {
  type: "card";
  index: number;
  kind: CardKind;
  /** Never empty: at worst the link or the name of the app. */
  title: string;
  /** Further lines, such as a summary, an artist or an address. */
  details: string[];
  /** The site or the app that it comes from. */
  source: string | null;
  /** As stored, with any scheme: check it before making it a link. */
  url: string | null;
  /** The preview picture. It is not among the message's `attachments`. */
  image: Attachment | null;
  bundleId: string | null;
}

export interface PollPart {
  type: "poll";
  index: number;
  title: string | null;
  options: PollOption[];
}

export interface PollOption {
  text: string;
  /** The names of those who choose it now. */
  voters: string[];
}

export interface SketchPart {
  type: "sketch";
  index: number;
  kind: "handwriting" | "digital-touch";
  /** Such as "Handwritten message" or "Digital Touch heartbeat, 84 beats a minute". */
  summary: string;
  /** A whole `<svg>` element, made from numbers only and safe to embed. Handwriting uses `currentColor`. */
  svg: string | null;
}

/** Where a part stood that its sender took back. */
export interface UnsentPart {
  type: "unsent";
  index: number;
  unsentAt: string | null;
}
