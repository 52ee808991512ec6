import type { CardPart, PollPart, SketchPart } from "../../model/index.js";
import type { RenderContext } from "./context.js";
import { escapeHtml, isolated, linkAttributes, tileText } from "./markup.js";
import { image } from "./media.js";

export function renderCard(context: RenderContext, card: CardPart): string {
  const link = linkAttributes(card.url);
  // The sender chooses the title and the site's name, so the card also says where it really leads.
  const host = link && card.url ? new URL(card.url).hostname.replace(/^www\./, "") : "";
  const origins = new Set([card.source, host].filter((origin) => origin && origin !== card.title));
  const content =
    (card.image ? image(context, card.image) : "") +
    tileText(card.title, card.details, [...origins].join(" · "));
  return link ? `<a class="tile" ${link}>${content}</a>` : `<div class="tile">${content}</div>`;
}

export function renderPoll({ title, options }: PollPart): string {
  const votes = options.reduce((sum, option) => sum + option.voters.length, 0);
  const rows = options.map(
    ({ text, voters }) =>
      `<div class="option">${isolated(text)}<span>${voters.length}</span>` +
      `<progress max="${votes || 1}" value="${voters.length}"></progress>` +
      `${voters.length > 0 ? `<small>${voters.map(isolated).join(", ")}</small>` : ""}</div>`,
  );
  return `<div class="tile tile-text"><b dir="auto">${escapeHtml(title ?? "Poll")}</b>${rows.join("")}</div>`;
}

export function renderSketch({ kind, svg, summary }: SketchPart): string {
  return `<div class="tile sketch ${kind}">${svg ?? ""}<span class="tile-text"><small>${escapeHtml(summary)}</small></span></div>`;
}
