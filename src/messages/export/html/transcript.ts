import { formatCount } from "../../../core/units.js";
import { describeQuote } from "../../model/describe.js";
import type { Chat, Message } from "../../model/index.js";
import { excerpt } from "../notes.js";
import type { RenderContext } from "./context.js";
import type { Faces } from "./faces.js";
import { avatar, badgeFor, escapeHtml, isolated } from "./markup.js";
import { renderContent, renderEvent } from "./message.js";

export const PAGE_SIZE = 1000;
const PAUSE_MINUTES = 60;
const QUOTE_LENGTH = 120;
const CARRIER_SERVICES = ["SMS", "RCS"];

type Link = [href: string, text: string];

/** For a page that begins anywhere in a conversation: the messages that those on it answer, or are answered by. */
export interface Surroundings {
  quoted: ReadonlyMap<string, Message>;
  replies: ReadonlyMap<string, Message[]>;
  hrefOf(message: Message): string;
}

/** Lays out one conversation's messages in order, each by what came before it. */
export class Transcript {
  /** The number of the latest message. */
  count: number;
  /** Of the latest message; empty while dates are unknown. */
  day = "";
  /** Each day with its first message. */
  readonly days: [day: string, href: string][] = [];
  /** The replies to each message, by its element's id. */
  readonly threads: Record<string, Link[]> = {};
  readonly #context: RenderContext;
  readonly #chat: Chat;
  readonly #faces: Faces;
  readonly #surroundings: Surroundings | undefined;
  readonly #roots = new Map<string, { href: string; quote: string; replies: Link[] }>();
  #previous: Message | undefined;
  #minute = 0;
  #dayLabel = "Date unknown";
  #service: string | null = null;

  /** `before` is the number of other conversations' messages on the same page. */
  constructor(context: RenderContext, chat: Chat, faces: Faces, before = 0, surroundings?: Surroundings) {
    this.#surroundings = surroundings;
    for (const [guid, root] of surroundings?.quoted ?? [])
      this.#roots.set(guid, { href: surroundings?.hrefOf(root) ?? "", quote: quote(root), replies: [] });
    this.count = before;
    this.#context = context;
    this.#faces = faces;
    this.#chat = chat;
  }

  get page(): number {
    return Math.ceil(this.count / PAGE_SIZE);
  }

  /** Leads to the latest message. */
  get href(): string {
    return this.#context.isPaper || this.#surroundings
      ? `#m${this.count}`
      : `${this.page}.html#m${this.count}`;
  }

  add(message: Message): string {
    const time = message.sentAt ? this.#context.timeZone.format(message.sentAt) : "";
    const id = `m${++this.count}`;
    const stamp = this.#stamp(message, time);
    const previous = this.#previous;
    this.#previous = message;
    if (message.event)
      return `${stamp}<div class="event" id="${id}">${renderEvent(this.#context, message)}</div>\n`;

    const { isFromMe, senderName, service, flags } = message;
    const follows = !stamp && !message.replyTo && previous !== undefined && continues(previous, message);
    const badge = !isFromMe && this.#needsName(message) ? badgeFor(senderName) : undefined;
    const photo = badge && this.#faces.byAddress.get(message.sender ?? "");
    let classes = isFromMe ? "message sent" : "message";
    if (service && CARRIER_SERVICES.includes(service)) classes += " carrier";
    if (follows) classes += " follows";
    if (flags.includes("deleted") || flags.includes("gone")) classes += " removed";
    if (badge) classes += ` ${badge.tone}`;
    return (
      `${stamp}<div class="${classes}" id="${id}"${badge ? ` data-initials="${badge.initials}"` : ""}>` +
      (photo ? avatar(senderName, this.#context.root, photo) : "") +
      this.#quote(message) +
      (badge && !follows ? `<div class="sender">${isolated(senderName)}</div>` : "") +
      renderContent(this.#context, message) +
      this.#thread(message, id) +
      (time
        ? `<time title="${time}${this.#receipts(message)}">${time.slice(11, 16)}</time></div>\n`
        : "</div>\n")
    );
  }

  /** An unnamed bubble passes for the one correspondent's, so all are named where anyone else writes. */
  #needsName({ sender }: Message): boolean {
    const { isGroup, participants, formerParticipants } = this.#chat;
    return (
      isGroup ||
      participants.length + formerParticipants.length > 1 ||
      !participants[0]?.addresses.includes(sender ?? "")
    );
  }

  /** A line with the date: on a new page or day, after a pause, and where the service changes. */
  #stamp({ service, event }: Message, time: string): string {
    const day = time.slice(0, 10);
    const isNewDay = day !== "" && day !== this.day;
    if (isNewDay) {
      this.day = day;
      this.days.push([day, this.href]);
      this.#dayLabel = this.#context.dayLabel(day);
    }
    const startsPage = this.#context.isPaper ? !this.#previous : this.count % PAGE_SIZE === 1;
    const namesService = service && (startsPage || (!event && service !== this.#service));
    const minute = Number(time.slice(11, 13)) * 60 + Number(time.slice(14, 16));
    const pause = minute - this.#minute;
    this.#minute = minute;
    if (!(isNewDay || startsPage || namesService || pause > PAUSE_MINUTES)) return "";
    if (namesService) this.#service = service;
    const label = namesService ? `${escapeHtml(service)} · ` : "";
    return `<div class="stamp">${label}<b>${this.#dayLabel}</b>${time && ` at ${time.slice(11, 16)}`}</div>\n`;
  }

  #quote(message: Message): string {
    const root = message.replyTo ? this.#roots.get(message.replyTo) : undefined;
    if (!root && message.quote)
      return `<span class="quote">${escapeHtml(describeQuote(message.quote))}</span>`;
    if (!message.replyTo) return "";
    if (!root)
      return `<span class="quote">Reply to a message that is not in this ${this.#surroundings ? "archive" : "export"}</span>`;
    root.replies.push([this.href, quote(message)]);
    return `<a class="quote" href="${root.href}">${escapeHtml(root.quote)}</a>`;
  }

  #thread(message: Message, id: string): string {
    if (message.replyCount === 0) return "";
    const replies: Link[] = [];
    this.threads[id] = replies;
    this.#roots.set(message.guid, { href: this.href, quote: quote(message), replies });
    // An export knows them only later, and has a script fill them in.
    const links = (this.#surroundings?.replies.get(message.guid) ?? []).map(
      (reply) => `<a dir="auto" href="${this.#surroundings?.hrefOf(reply)}">${escapeHtml(quote(reply))}</a>`,
    );
    return `<details class="thread"><summary>${formatCount(message.replyCount, "reply", "replies")}</summary>${links.join("")}</details>`;
  }

  #receipts({ deliveredAt, readAt }: Message): string {
    const { timeZone } = this.#context;
    return (
      (deliveredAt ? `, delivered ${timeZone.format(deliveredAt)}` : "") +
      (readAt ? `, read ${timeZone.format(readAt)}` : "")
    );
  }
}

/** Whether two messages belong to one run of bubbles. */
function continues(previous: Message, message: Message): boolean {
  const isBubble = (candidate: Message): boolean => !candidate.event && candidate.parts[0]?.type !== "unsent";
  const isSameSender = previous.isFromMe === message.isFromMe && previous.senderName === message.senderName;
  return isSameSender && isBubble(previous) && isBubble(message);
}

function quote(message: Message): string {
  return `${message.senderName}: ${excerpt(message, QUOTE_LENGTH)}`;
}
