// What every page has around its content, and the parts that several share.
import { html } from "hono/html";
import { formatCount } from "../../core/units.js";
import type { Slice } from "../../jobs/browse/slice.js";
import type { Snapshot } from "../../store/snapshots.js";
import { type Chosen, pathOf, type Request } from "../context.js";
import { dateOf, type Html, named, sentence } from "./format.js";
import { type Icon, icon } from "./icons.js";
import { cardPath, phonePath } from "./paths.js";

export const SECTIONS = {
  messages: "Messages",
  photos: "Photos",
  files: "Files",
  calls: "Calls",
  voicemail: "Voicemail",
  history: "History",
} as const;
export type Section = keyof typeof SECTIONS;

const NOTES_SHOWN = 3;
const MOST_NOTES = 200;
const TONE_ICONS = { good: "good", plain: "info", warning: "alert", bad: "alert" } as const;

/** `title` ends up in the browser's history, so it has nothing from inside a backup. */
export function frame(c: Request, title: string, content: Html, bodyClass = ""): Html {
  const { phone, visitor, household } = c.var as Partial<Request["var"]>;
  const current = c.req.path.split("/")[3]?.replace("changes", "history");
  const tabs =
    phone &&
    html`<a class="whose" href="${cardPath(phone.udid)}">${named(phone.name)}</a>
<nav class="tabs" aria-label="This phone">${Object.entries(SECTIONS).map(
      ([section, label]) =>
        html`<a href="${phonePath(phone.udid, section)}" ${currentIf(section === current)}>${label}</a>`,
    )}</nav>`;
  const isUnlocked = phone && visitor && household?.readers.isUnlocked(phone.udid, visitor.id);
  const exit = isUnlocked
    ? button(phonePath(phone.udid, "lock"), html`${icon("lock")}Lock`)
    : visitor && !phone && button("/sign-out", "Sign out", "quiet");
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${[title, phone?.name, "ibackup"].filter(Boolean).join(" · ")}</title>
<link rel="icon" href="/assets/icon.svg">
<link rel="stylesheet" href="/assets/page.css">
<script defer src="/assets/page.js"></script>
</head>
<body class="${bodyClass}">
<header class="bar"><a class="skip" href="#content">Skip to the content</a><a class="home" href="/"><img src="/assets/icon.svg" alt=""><span>ibackup</span></a>${tabs}${exit}</header>
${content}
<div id="spoken" class="unseen" role="status"></div>
</body>
</html>`;
}

/** A page of one column. */
export const sheet = (c: Request, title: string, content: Html, kind = ""): Html =>
  frame(c, title, html`<main id="content" class="sheet ${kind}">${content}</main>`);

export const currentIf = (isCurrent: boolean): Html => (isCurrent ? html`aria-current="page"` : html``);

/** Its id lets the focus come back to it after a live update. */
export const button = (action: string, label: Html | string, look = ""): Html =>
  html`<form method="post" action="${action}"><button id="do${action.replace(/\W+/g, "-")}" class="${look}">${label}</button></form>`;

export function notice(
  tone: keyof typeof TONE_ICONS,
  lines: readonly (string | Html)[],
  title?: string,
): Html {
  const paragraphs = lines
    .slice(0, MOST_NOTES)
    .map((line) => html`<p>${typeof line === "string" ? sentence(line) : line}</p>`);
  const rest = paragraphs.splice(NOTES_SHOWN);
  const more =
    rest.length > 0 &&
    html`<details><summary>${formatCount(lines.length - NOTES_SHOWN, "more line")}</summary>${rest}${lines.length > MOST_NOTES && html`<p>The command line lists them all.</p>`}</details>`;
  return lines.length === 0
    ? html``
    : html`<div class="notice ${tone}">${icon(TONE_ICONS[tone])}<div>${title && html`<b>${title}</b>`}${paragraphs}${more}</div></div>`;
}

/** The heading of a page that shows one snapshot, with the choice of another and what is wrong with it. */
export function snapshotHeading(
  title: string,
  { snapshot, snapshots }: Chosen,
  notes: readonly string[],
  kept: Record<string, string | undefined> = {},
): Html {
  const hidden = Object.entries(kept).map(
    ([name, value]) => value !== undefined && html`<input type="hidden" name="${name}" value="${value}">`,
  );
  return html`<div class="title"><h1>${title}</h1>
<form class="choice">${hidden}${snapshotSelect("Backup of", "snapshot", snapshots, snapshot)}<button>Show</button></form></div>
${notice("bad", snapshot.damage === null ? [] : [snapshot.damage], "This backup is damaged")}${notice("warning", notes)}`;
}

export const snapshotSelect = (
  label: string,
  name: string,
  snapshots: readonly Snapshot[],
  chosen: Snapshot,
): Html =>
  html`<label>${label} <select name="${name}">${snapshots.map(
    ({ id, date }, i) =>
      html`<option value="${id}" ${id === chosen.id && "selected"}>${dateOf(date)}${i === 0 && " (newest)"}</option>`,
  )}</select></label>`;

/** The present address with another offset. */
export function atOffset(c: Request, offset: number): string {
  const url = new URL(pathOf(c), "http://localhost");
  url.searchParams.set("offset", String(Math.max(0, offset)));
  return url.pathname + url.search;
}

export function pager(c: Request, { items, offset, size, total }: Slice<unknown>): Html {
  if (items.length === total) return html``;
  const [first, last] = [Math.min(total, offset + 1), Math.min(total, offset + items.length)];
  return html`<nav class="pager" aria-label="Pages">
${offset > 0 && html`<a class="button" rel="prev" href="${atOffset(c, Math.min(offset, total) - size)}">Previous</a>`}
<span>${first.toLocaleString("en-US")} to ${last.toLocaleString("en-US")} of ${total.toLocaleString("en-US")}</span>
${last < total && html`<a class="button" rel="next" href="${atOffset(c, offset + size)}">Next</a>`}
</nav>`;
}

export const empty = (picture: Icon, title: string, text: Html | string): Html =>
  html`<div class="empty">${icon(picture)}<h2>${title}</h2><p>${text}</p></div>`;
