import { html, raw } from "hono/html";
import type { ConversationPage } from "../../jobs/browse/conversations.js";
import { keyOf } from "../../jobs/browse/slice.js";
import type { Position } from "../../jobs/browse/stretch.js";
import { elementFor } from "../../messages/export/attachments/file-types.js";
import { type Placements, RenderContext } from "../../messages/export/html/context.js";
import { avatar } from "../../messages/export/html/markup.js";
import { Transcript } from "../../messages/export/html/transcript.js";
import { describeMembers, FILTERED } from "../../messages/export/notes.js";
import { EXPORT_FORMATS, type ExportFormat } from "../../messages/export/types.js";
import { appLabel } from "../../messages/model/accounts.js";
import { MISSING_REASONS } from "../../messages/model/describe.js";
import { attachmentsIn, previewsIn } from "../../messages/model/files.js";
import type { Message } from "../../messages/model/index.js";
import { type Html, ZONE } from "./format.js";
import { icon } from "./icons.js";
import { phonePath, toSegment } from "./paths.js";

const FORMAT_NAMES: Record<ExportFormat, string> = {
  html: "Web pages, with attachments",
  pdf: "PDF",
  txt: "Text",
  csv: "Spreadsheet (CSV)",
  json: "JSON",
  jsonl: "JSON Lines",
};
const ELEMENTS: Partial<Record<string, "img" | "video" | "audio">> = {
  image: "img",
  video: "video",
  audio: "audio",
};
/** The export's markup picks an element by these. */
const EXTENSIONS = { img: "jpg", video: "mp4", audio: "mp3" } as const;

export const messagePath = (udid: string, { guid }: Message, q?: string): string =>
  `${phonePath(udid, `messages/at/${toSegment(guid)}`, { q })}#found`;

/** A stretch of a conversation, in the markup of the HTML export. */
export function conversation(udid: string, page: ConversationPage, position: Position): Html {
  const { chat, key, faces, messages, earlier, later } = page;
  const root = phonePath(udid, "messages/");
  const context = new RenderContext(ZONE, false, root);
  context.placements = placementsOf(messages);
  const transcript = new Transcript(context, chat, faces, 0, {
    ...page,
    hrefOf: (message) => messagePath(udid, message),
  });
  const bubbles = messages.map((message) => {
    const markup = raw(transcript.add(message));
    return "around" in position && position.around === message.guid
      ? html`<div id="found" tabindex="-1">${markup}</div>`
      : markup;
  });
  const own = `messages/with/${key}`;
  const turn = (to: Position | undefined, rel: string, label: string, anchor: string): Html | undefined =>
    to &&
    html`<a class="turn" rel="${rel}" href="${phonePath(udid, own, to as Record<string, number>)}${anchor}">${label}</a>`;
  const members = describeMembers(chat);
  const tags = [appLabel(chat.id), chat.isFiltered && FILTERED].map(
    (tag) => tag && html`<span class="tag">${tag}</span>`,
  );
  const dayOf = (moment: string | null): string => (moment ? ZONE.format(moment).slice(0, 10) : "");
  return html`<header class="heading">
<a class="back" href="${phonePath(udid, "messages")}" aria-label="All conversations">‹</a>${raw(avatar(chat.name, root, faces.chat))}
<div class="who"><h1 dir="auto">${chat.name}</h1><p>${tags}${members !== chat.name && members}</p></div>
<div class="tools ready">
<form class="choice" action="${phonePath(udid, own)}"><label>Go to <input type="date" name="day" required autocomplete="off" value="${dayOf(messages[0]?.sentAt ?? null)}"></label><button>Go</button></form>
<details class="menu"><summary class="button">${icon("download")}Download</summary><div>${EXPORT_FORMATS.map(
    (format) =>
      html`<a href="${phonePath(udid, `${own}/download`, { format })}" data-preparing>${FORMAT_NAMES[format]}</a>`,
  )}</div></details>
</div></header>
${turn(earlier, "prev", "Earlier messages", "#end")}
<div class="messages">${bubbles}</div>
${turn(later, "next", "Later messages", "")}
<footer id="end">Times are in ${ZONE.name}${later && html` · <a href="${phonePath(udid, own)}#end">Latest messages</a>`}</footer>`;
}

/** Where an export has files, the page has addresses. */
function placementsOf(messages: readonly Message[]): Placements {
  const placements: Placements = new Map();
  for (const message of messages) {
    for (const attachment of [...attachmentsIn(message), ...previewsIn(message)]) {
      const { guid, name, kind, missing } = attachment;
      const place = `at/${toSegment(message.guid)}/${keyOf(guid)}`;
      const element = ELEMENTS[kind] ?? elementFor(name);
      const copy = {
        exportedPath: `${place}/original`,
        convertedPath: element && `${place}/shown.${EXTENSIONS[element]}`,
      };
      placements.set(
        attachment,
        missing ? { copy: undefined, absence: MISSING_REASONS[missing] } : { copy, absence: undefined },
      );
    }
  }
  return placements;
}
