import { attachmentOf, FLAG_LABELS } from "../../model/describe.js";
import type { Message, TextPart, TextRun, TextStyle } from "../../model/index.js";
import type { RenderContext } from "./context.js";
import { escapeHtml, linkAttributes } from "./markup.js";
import { inlineImage } from "./media.js";

const STYLE_TAGS: Readonly<Record<TextStyle, string>> = {
  bold: "b",
  italic: "i",
  underline: "u",
  strikethrough: "s",
};
const BARE_LINK = /(https?:\/\/[^\s<>"]*[^\s<>".,;:!?)\]'’”。，])/;
const EMOJI = String.raw`(?:\p{RI}{2}|\p{ExtPict}[\uFE0F\p{EMod}]?(?:\u200D\p{ExtPict}[\uFE0F\p{EMod}]?)*)`;
/** Messages shows up to three emoji large and without a bubble. */
const FEW_EMOJI = new RegExp(`^${EMOJI}{1,3}$`, "u");
/** A longer text needs the whole width to fit on one sheet. */
const LETTER_LENGTH = 1200;

export function renderText(
  context: RenderContext,
  message: Message,
  part: TextPart,
  subject: string,
): string {
  let html = subject;
  for (const run of part.runs) html += renderRun(context, message, run);
  if (part.translation)
    html += `<span class="translation" dir="auto" title="Translation">${escapeHtml(part.translation.text)}</span>`;
  const bubble = context.isPaper && part.text.length > LETTER_LENGTH ? "bubble letter" : "bubble";
  const look = !subject && FEW_EMOJI.test(part.text) ? "jumbo" : bubble;
  const note = part.deleted ? `<div class="notes">${FLAG_LABELS.deleted}</div>` : "";
  return `${note}<div class="${look}" dir="auto">${html}</div>`;
}

function renderRun(context: RenderContext, message: Message, run: TextRun): string {
  if (run.attachmentGuid) return inlineImage(context, attachmentOf(message, run.attachmentGuid));
  let html = run.link ? link(run.link, run.text) : linkBareAddresses(run.text);
  for (const style of run.styles ?? []) html = `<${STYLE_TAGS[style]}>${html}</${STYLE_TAGS[style]}>`;
  if (run.mention) html = `<span class="mention" title="${escapeHtml(run.mention)}">${html}</span>`;
  if (run.effect) {
    const effect = escapeHtml(run.effect);
    html = `<span class="effect-${effect}" title="Text effect: ${effect}">${html}</span>`;
  }
  return html;
}

/** Older messages and SMS do not mark their links. */
function linkBareAddresses(text: string): string {
  if (!text.includes("://")) return escapeHtml(text);
  return text
    .split(BARE_LINK)
    .map((piece, i) => (i % 2 === 1 ? link(piece, piece) : escapeHtml(piece)))
    .join("");
}

function link(address: string, text: string): string {
  const attributes = linkAttributes(address);
  return attributes ? `<a ${attributes}>${escapeHtml(text)}</a>` : escapeHtml(text);
}
