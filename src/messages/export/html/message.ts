import { attachmentOf, describeReaction } from "../../describe.js";
import type { Message, MessagePart, Reaction } from "../../model.js";
import type { ExportJob } from "../job.js";
import { earlierVersions, notesOn } from "../notes.js";
import { renderCard, renderPoll, renderSketch } from "./cards.js";
import { escapeHtml, isolated } from "./markup.js";
import { image, renderAttachment } from "./media.js";
import { renderText } from "./text.js";

/** A message's own bubbles, reactions and notes. */
export function renderContent(job: ExportJob, message: Message): string {
  const { parts, reactions, subject } = message;
  const heading = subject ? `<b class="subject" dir="auto">${escapeHtml(subject)}</b>` : "";
  const firstText = parts.find((part) => part.type === "text");
  // A reaction to a part that is gone goes on the last one.
  const carrier = (reaction: Reaction): MessagePart | undefined =>
    parts.findLast((part) => part.index === reaction.part) ?? parts.at(-1);
  let html = "";
  if (!firstText && (heading || parts.length === 0)) {
    const bubble = `<div class="bubble" dir="auto">${heading || "<i>Empty message</i>"}</div>`;
    html += withReactions(job, bubble, parts.length === 0 ? reactions : []);
  }
  for (const part of parts) {
    const content = renderPart(job, message, part, part === firstText ? heading : "");
    const own = reactions.filter((reaction) => carrier(reaction) === part);
    html += part.type === "unsent" && own.length === 0 ? content : withReactions(job, content, own);
  }
  return html + renderHistory(job, message) + renderNotes(message);
}

export function renderEvent(job: ExportJob, { event, attachments }: Message): string {
  return (
    isolated(event?.summary ?? "") +
    attachments.map((photo) => (job.copyOf(photo) ? renderAttachment(job, photo) : "")).join("")
  );
}

function renderPart(job: ExportJob, message: Message, part: MessagePart, heading: string): string {
  switch (part.type) {
    case "text":
      return renderText(job, message, part, heading);
    case "attachment":
      return renderAttachment(job, attachmentOf(message, part.attachmentGuid));
    case "card":
      return renderCard(job, part);
    case "poll":
      return renderPoll(part);
    case "sketch":
      return renderSketch(part);
    case "unsent":
      return `<div class="unsent">${message.isFromMe ? "You" : isolated(message.senderName)} unsent a message</div>`;
  }
}

function withReactions(job: ExportJob, content: string, reactions: readonly Reaction[]): string {
  if (reactions.length === 0) return `<div class="part">${content}</div>`;
  const badges = reactions.map((reaction) => {
    const sticker = reaction.sticker && image(job, reaction.sticker, ' class="inline"');
    const face = sticker || escapeHtml(reaction.emoji ?? "🏷️");
    const attributes = `class="reaction${reaction.isFromMe ? " mine" : ""}" title="${escapeHtml(describeReaction(reaction))}"`;
    return `<span ${attributes} tabindex="-1">${face}${isolated(reaction.actorName)}</span>`;
  });
  return `<div class="part reacted">${content}<div class="reactions">${badges.join("")}</div></div>`;
}

function renderHistory(job: ExportJob, message: Message): string {
  if (message.edits.length === 0) return "";
  const versions = earlierVersions(message).map(({ editedAt, text }) => {
    const when = editedAt ? `<small>${job.timeZone.format(editedAt)}</small>` : "";
    return `<div class="version">${isolated(text)}${when}</div>`;
  });
  return `<details class="history"><summary>Edited</summary>${versions.join("")}</details>`;
}

function renderNotes(message: Message): string {
  const notes = notesOn(message);
  if (notes.length === 0) return "";
  return `<div class="notes${message.flags.includes("failed") ? " alert" : ""}">${escapeHtml(notes.join(" · "))}</div>`;
}
