import type { TextRun, TextStyle } from "../../model/index.js";
import { type Attributes, Link } from "../typedstream/foundation.js";

export const ATTRIBUTE = {
  part: "__kIMMessagePartAttributeName",
  attachment: "__kIMFileTransferGUIDAttributeName",
  fileName: "__kIMFilenameAttributeName",
  emojiImage: "__kIMEmojiImageAttributeName",
  transcript: "IMAudioTranscription",
  breadcrumb: "__kIMBreadcrumbTextMarkerAttributeName",
  link: "__kIMLinkAttributeName",
  mention: "__kIMMentionConfirmedMention",
  effect: "__kIMTextEffectAttributeName",
} as const;

const STYLES: readonly (readonly [string, TextStyle])[] = [
  ["__kIMTextBoldAttributeName", "bold"],
  ["__kIMTextItalicAttributeName", "italic"],
  ["__kIMTextUnderlineAttributeName", "underline"],
  ["__kIMTextStrikethroughAttributeName", "strikethrough"],
];

const TEXT_EFFECTS: Readonly<Record<number, string>> = {
  4: "ripple",
  5: "big",
  6: "bloom",
  8: "nod",
  9: "shake",
  10: "jitter",
  11: "small",
  12: "explode",
};

const WEB_ADDRESS = /(https?:\/\/[^\s<>"\uFFFC]*[^\s<>"\uFFFC.,;:!?)\]'”’])/i;

/** The runs for a stretch of text. Without attributes, as in old messages, web addresses are found in it. */
export function toRuns(text: string, attributes: Attributes): TextRun[] {
  if (attributes.size === 0) {
    return text
      .split(WEB_ADDRESS)
      .map((piece, i) => (i % 2 ? { text: piece, link: piece } : { text: piece }))
      .filter((run) => run.text);
  }
  const run: TextRun = { text };
  if (attributes.size === 1 && attributes.has(ATTRIBUTE.part)) return [run];
  // A style that was taken off again is stored as 0.
  const styles = STYLES.filter(([key]) => attributes.get(key)).map(([, style]) => style);
  if (styles.length > 0) run.styles = styles;
  const link = attributes.get(ATTRIBUTE.link);
  if (link instanceof Link) run.link = link.href;
  else if (typeof link === "string") run.link = link;
  const mention = stringIn(attributes, ATTRIBUTE.mention);
  if (mention) run.mention = mention;
  const effect = attributes.get(ATTRIBUTE.effect);
  if (typeof effect === "number" && effect > 0) run.effect = TEXT_EFFECTS[effect] ?? `effect-${effect}`;
  return [run];
}

export function stringIn(attributes: Attributes, key: string): string | undefined {
  const value = attributes.get(key);
  return typeof value === "string" ? value : undefined;
}
