import { formatCount } from "../../../core/units.js";
import { appLabel } from "../../model/accounts.js";
import type { Chat } from "../../model/index.js";
import type { ExportJob } from "../job.js";
import { describeMembers, FILTERED } from "../notes.js";
import { REPORT_NAME } from "../report.js";
import { shortDay } from "./dates.js";
import { avatar, escapeHtml, TO_ROOT } from "./markup.js";

/** Only the export's own files load. Some browsers do not count a file beside the page as 'self'. */
const POLICY = [
  "default-src 'none'",
  ...["script", "style", "img", "media"].map((kind) => `${kind}-src 'self' file:`),
  "base-uri 'none'",
  "form-action 'none'",
].join("; ");

const STYLE_SHEETS = ["theme", "layout", "messages", "media", "print"];
const CLOSING = "</main>\n</body>\n</html>\n";

export const GALLERY_NAME = "gallery.html";

/** A conversation in the export. Its folder and its photo are URLs from the top. */
export interface Place {
  chat: Chat;
  url: string;
  photo: string | undefined;
}

/** A conversation as it was exported. */
export interface ChatEntry extends Place {
  pages: number;
  firstDay: string;
  lastDay: string;
  preview: string;
}

/** What comes before the messages on a page of a conversation. */
export function pageTop(place: Place, number: number): string {
  const tools = `<div class="tools">
<span id="pages"><a href="1.html">First</a> · <span id="page-number"></span> · <a id="latest">Latest</a></span>
<a id="pictures" href="${GALLERY_NAME}">Pictures</a>
<label>Go to <input id="jump" type="date"></label><button id="print" type="button">Print</button>
</div>`;
  return `${opening(place, number === 1 ? "" : `, page ${number}`, tools, ` data-page="${number}"`)}
${number > 1 ? `<a class="turn" rel="prev" href="${number - 1}.html#end">Earlier messages</a>` : ""}
<div class="messages">
`;
}

export function pageBottom(timeZone: string, nextPage: number | undefined, hasPictures: boolean): string {
  return `</div>
${nextPage ? `<a class="turn" rel="next" href="${nextPage}.html">Later messages</a>` : ""}
<footer id="end">Times are in ${escapeHtml(timeZone)}${hasPictures ? `<span> · <a href="${GALLERY_NAME}">All pictures</a></span>` : ""}</footer>
${CLOSING}`;
}

export function galleryPage(place: Place, pages: number, pictures: number, content: string): string {
  const tools = `<div class="tools ready">${formatCount(pictures, "picture")}<a href="${pages}.html#end">Messages</a></div>`;
  return `${opening(place, ", pictures", tools, "")}\n<div class="gallery">\n${content}</div>\n${CLOSING}`;
}

export function indexPage(job: ExportJob, entries: readonly ChatEntry[]): string {
  const days = entries
    .flatMap((entry) => [entry.firstDay, entry.lastDay])
    .filter(Boolean)
    .sort();
  const [first, last] = [days[0], days.at(-1)];
  const warnings = job.warnings().length;
  const gaps = [
    job.missing.length > 0 && formatCount(job.missing.length, "missing attachment"),
    warnings > 0 && formatCount(warnings, "warning"),
  ].filter(Boolean);
  return `${head("Messages", "")}
</head>
<body data-root="">
${sidebar("", conversationList(entries, ""))}
<main class="overview">
<h1>${formatCount(job.counts.messages, "message")}</h1>
<p>${formatCount(entries.length, "conversation")}${first && last ? `, from ${shortDay(first)} to ${shortDay(last)}` : ""}.</p>
${job.counts.attachments > 0 ? `<p>${formatCount(job.counts.attachments, "attachment")}.</p>` : ""}
${gaps.length > 0 ? `<p><a href="${REPORT_NAME}">${gaps.join(" and ")}</a>.</p>` : ""}
<p>Times are in ${escapeHtml(job.timeZone.name)}. Exported by ibackup.</p>
</main>
</body>
</html>
`;
}

/** Filtered senders are folded away under the others. */
export function conversationList(entries: readonly ChatEntry[], root: string): string {
  const row = ({ chat, url, photo, pages, lastDay, preview }: ChatEntry): string =>
    `<a class="row" href="${root}${url}/${pages}.html#end">${avatar(chat.name, root, photo)}<span class="row-text">` +
    `<bdi class="row-name">${escapeHtml(chat.name)}</bdi><span class="row-date">${lastDay && shortDay(lastDay)}</span>` +
    `<span class="row-preview" dir="auto">${escapeHtml([appLabel(chat.id), preview].filter(Boolean).join(" · "))}</span></span></a>\n`;
  const main = entries
    .filter(({ chat }) => !chat.isFiltered)
    .map(row)
    .join("");
  const filtered = entries.filter(({ chat }) => chat.isFiltered).map(row);
  if (filtered.length === 0) return main;
  const summary = `<summary>${formatCount(filtered.length, "filtered sender")}</summary>`;
  return `${main}<details class="filtered"${main ? "" : " open"}>${summary}\n${filtered.join("")}</details>`;
}

/** A page of a conversation, to the end of its heading. */
function opening({ chat, url, photo }: Place, titleEnd: string, tools: string, attributes: string): string {
  const members = describeMembers(chat);
  const mark = chat.isFiltered ? `<span class="tag">${FILTERED}</span>` : "";
  return `${head(chat.name + titleEnd, TO_ROOT)}
<script defer src="${TO_ROOT}assets/list.js"></script>
<script defer src="outline.js"></script>
<script defer src="${TO_ROOT}assets/conversation.js"></script>
</head>
<body class="conversation" data-root="${TO_ROOT}" data-folder="${url}"${attributes}>
${sidebar(TO_ROOT, "")}
<main>
<header class="heading">
<a class="back" href="${TO_ROOT}index.html" aria-label="All conversations">‹</a>${avatar(chat.name, TO_ROOT, photo)}
<div class="who"><h1 dir="auto">${escapeHtml(chat.name)}</h1><p>${mark}${members === chat.name ? "" : escapeHtml(members)}</p></div>
${tools}
</header>`;
}

function head(title: string, root: string): string {
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${POLICY}">
<meta http-equiv="x-dns-prefetch-control" content="off">
<meta name="referrer" content="no-referrer">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)}</title>
${STYLE_SHEETS.map((name) => `<link rel="stylesheet" href="${root}assets/${name}.css">`).join("\n")}
<script defer src="${root}search/catalog.js"></script>
<script defer src="${root}assets/search.js"></script>`;
}

function sidebar(root: string, list: string): string {
  return `<nav class="sidebar">
<a class="brand" href="${root}index.html">Messages</a>
<input id="search" type="search" placeholder="Search" aria-label="Search all conversations" autocomplete="off" spellcheck="false" hidden>
<p id="search-status" role="status"></p>
<div class="rows" id="results"></div>
<div class="rows" id="chats">${list}</div>
</nav>`;
}
