import { html, raw } from "hono/html";
import { fold } from "../../core/fold.js";
import { formatCount } from "../../core/units.js";
import type { ChatRow, ConversationPage } from "../../jobs/browse/conversations.js";
import { FOUND_AT_A_TIME } from "../../jobs/browse/slice.js";
import type { Position } from "../../jobs/browse/stretch.js";
import type { Shown } from "../../jobs/browse/views.js";
import { avatar } from "../../messages/export/html/markup.js";
import { excerpt } from "../../messages/export/notes.js";
import { appLabel } from "../../messages/model/accounts.js";
import { FLAG_LABELS } from "../../messages/model/describe.js";
import { pathOf, type Request } from "../context.js";
import { conversation, messagePath } from "./conversation.js";
import { dayOf, type Html } from "./format.js";
import { currentIf, frame, notice } from "./frame.js";
import { icon } from "./icons.js";
import { phonePath } from "./paths.js";

const SNIPPET = { before: 4, words: 24 };

type Sidebar = Shown<"sidebar"> & { words: string | undefined; offset: number };

export function messagesPage(
  c: Request,
  sidebar: Sidebar,
  page: ConversationPage | undefined,
  position: Position | undefined,
): Html {
  const { udid } = c.var.phone;
  const { words, notes, isHistoryLocked } = sidebar;
  const unlock = html`<a href="${phonePath(udid, "unlock", { next: pathOf(c) })}">Enter the password of the message index</a>`;
  const main =
    page && position
      ? conversation(udid, page, position)
      : html`<div class="empty">${icon("messages")}<h1>Messages</h1><p>Choose a conversation, or search them all. Both Messages and WhatsApp are here.</p></div>`;
  return frame(
    c,
    "Messages",
    html`<nav class="sidebar" aria-label="Conversations">
<form role="search" action="${phonePath(udid, "messages")}"><input id="search" name="q" type="search" value="${words}" maxlength="500" placeholder="Search all messages" aria-label="Search all messages" autocomplete="off" spellcheck="false"></form>
<div class="rows" id="rows">${notice("warning", isHistoryLocked ? [...notes, unlock] : notes)}${rows(udid, sidebar, page?.key)}</div>
</nav>
<main id="content">${main}</main>`,
    page ? "talk conversation" : "talk",
  );
}

function rows(udid: string, { chats, found, words, offset }: Sidebar, current: string | undefined): Html {
  const row = (
    href: string,
    face: Html | "",
    name: string,
    date: string | null,
    preview: Html,
    isCurrent = false,
  ): Html =>
    html`<a class="row" href="${href}" ${currentIf(isCurrent)}>${face}<span class="row-text"><bdi class="row-name">${name}</bdi><span class="row-date">${date && dayOf(date)}</span><span class="row-preview" dir="auto">${preview}</span></span></a>`;
  const label = (...texts: (string | undefined | false)[]): string =>
    texts.map((text) => (text ? `${text} · ` : "")).join("");
  const chatRow = ({ key, chat, photo, preview }: ChatRow): Html => {
    const face = html`${raw(avatar(chat.name, phonePath(udid, "messages/"), photo))}`;
    const href = `${phonePath(udid, `messages/with/${key}`, { offset: words === undefined && offset > 0 ? offset : undefined })}#end`;
    return row(
      href,
      face,
      chat.name,
      chat.lastMessageAt,
      html`${label(appLabel(chat.id), chat.isFiltered && "Filtered")}${preview}`,
      key === current,
    );
  };
  const turn = (isWanted: boolean, to: number, text: string): Html | false =>
    isWanted &&
    html`<a class="turn" href="${phonePath(udid, "messages", { q: words, offset: Math.max(0, to) })}">${text}</a>`;
  if (words === undefined) {
    return html`${turn(offset > 0, offset - chats.size, "Newer conversations")}${chats.items.map(chatRow)}${turn(offset + chats.size < chats.total, offset + chats.size, "Older conversations")}
${chats.total === 0 && html`<p class="count">There are no conversations.</p>`}`;
  }
  const shown = found.slice(0, FOUND_AT_A_TIME);
  const hasMore = found.length > shown.length;
  const count =
    shown.length === 0
      ? "No messages found"
      : `${hasMore ? "More than " : ""}${formatCount(offset + shown.length, "message")}`;
  const results = shown.map(({ message, chatName }) => {
    const removed = (["gone", "deleted"] as const).find((flag) => message.flags.includes(flag));
    const preview = html`${removed && html`<span class="pill bad">${FLAG_LABELS[removed]}</span> `}${label(appLabel(message.chatId))}${message.senderName !== chatName && `${message.senderName}: `}${snippet(excerpt(message, 20_000), words)}`;
    return row(messagePath(udid, message, words), "", chatName, message.sentAt, preview);
  });
  return html`${offset === 0 && chats.items.slice(0, 5).map(chatRow)}<p class="count" data-speak>${count}</p>
${turn(offset > 0, offset - FOUND_AT_A_TIME, "Newer results")}${results}${turn(hasMore, offset + FOUND_AT_A_TIME, "Older results")}`;
}

/** The part of a text around the first word that fits, with those that do marked. */
function snippet(text: string, query: string): Html {
  const terms = fold(query).split(" ").filter(Boolean);
  const fits = (word: string): boolean => terms.some((term) => fold(word).includes(term));
  const words = text.split(" ");
  const start = Math.max(0, words.findIndex(fits) - SNIPPET.before);
  const shown = words
    .slice(start, start + SNIPPET.words)
    .map((word) => (fits(word) ? html`<mark>${word}</mark> ` : `${word} `));
  return html`${start > 0 && "…"}${shown}`;
}
