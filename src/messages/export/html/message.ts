import { attachmentOf, describeReaction } from "../../model/describe.js";
import type { Message, MessagePart, Reaction } from "../../model/index.js";
import { earlierVersions, notesOn } from "../notes.js";
import { renderCard, renderPoll, renderSketch } from "./cards.js";
import type { RenderContext } from "./context.js";
import { escapeHtml, isolated } from "./markup.js";
import { image, renderAttachment } from "./media.js";
import { renderOnPaper } from "./paper.js";
import { renderText } from "./text.js";

/** A message's own bubbles, reactions and notes. */
export function renderContent(context: RenderContext, message: Message): string {
  const { parts, reactions, subject } = message;
  const heading = subject ? `<b class="subject" dir="auto">${escapeHtml(subject)}</b>` : "";
  const firstText = parts.find((part) => part.type === "text");
  // A reaction to a part that is gone goes on the last one.
  const carrier = (reaction: Reaction): MessagePart | undefined =>
    parts.findLast((part) => part.index === reaction.part) ?? parts.at(-1);
  let html = "";
  if (!firstText && (heading || parts.length === 0)) {
    const bubble = `<div class="bubble" dir="auto">${heading || "<i>Empty message</i>"}</div>`;
    html += withReactions(context, bubble, parts.length === 0 ? reactions : []);
  }
  for (const part of parts) {
    const content = renderPart(context, message, part, part === firstText ? heading : "");
    const own = reactions.filter((reaction) => carrier(reaction) === part);
    html += part.type === "unsent" && own.length === 0 ? content : withReactions(context, content, own);
  }
  return html + renderHistory(context, message) + renderNotes(message);
}

export function renderEvent(context: RenderContext, { event, attachments }: Message): string {
  return (
    isolated(event?.summary ?? "") +
    attachments.map((photo) => (context.copyOf(photo) ? renderAttachment(context, photo) : "")).join("")
  );
}

function renderPart(context: RenderContext, message: Message, part: MessagePart, heading: string): string {
  switch (part.type) {
    case "text":
      return renderText(context, message, part, heading);
    case "attachment":
      return (context.isPaper ? renderOnPaper : renderAttachment)(
        context,
        attachmentOf(message, part.attachmentGuid),
      );
    case "card":
      return renderCard(context, part);
    case "poll":
      return renderPoll(part);
    case "sketch":
      return renderSketch(part);
    case "unsent":
      return `<div class="unsent">${message.isFromMe ? "You" : isolated(message.senderName)} unsent a message</div>`;
  }
}

function withReactions(context: RenderContext, content: string, reactions: readonly Reaction[]): string {
  if (reactions.length === 0) return `<div class="part">${content}</div>`;
  const badges = reactions.map((reaction) => {
    const sticker = reaction.sticker && image(context, reaction.sticker, ' class="inline"');
    const face = sticker || escapeHtml(reaction.emoji ?? "🏷️");
    const attributes = `class="reaction${reaction.isFromMe ? " mine" : ""}" title="${escapeHtml(describeReaction(reaction))}"`;
    return `<span ${attributes} tabindex="-1">${face}${isolated(reaction.actorName)}</span>`;
  });
  return `<div class="part reacted">${content}<div class="reactions">${badges.join("")}</div></div>`;
}

function renderHistory(context: RenderContext, message: Message): string {
  if (message.edits.length === 0) return "";
  const versions = earlierVersions(message).map(({ editedAt, text }) => {
    const when = editedAt ? `<small>${context.timeZone.format(editedAt)}</small>` : "";
    return `<div class="version">${isolated(text)}${when}</div>`;
  });
  return `<details class="history"${context.isPaper ? " open" : ""}><summary>Edited</summary>${versions.join("")}</details>`;
}

function renderNotes(message: Message): string {
  const notes = notesOn(message);
  if (notes.length === 0) return "";
  return `<div class="notes${message.flags.includes("failed") ? " alert" : ""}">${escapeHtml(notes.join(" · "))}</div>`;
}
