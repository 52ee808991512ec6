import { hasCode } from "../../core/errors.js";
import { isoOrNull } from "../../core/time/iso.js";
import type { Attachment, CardKind, Message, PollPart, Reaction, TextRun } from "../model/index.js";
import { plainMessage } from "../model/plain.js";
import { attachmentsOf, previewOf } from "./attachments.js";
import { callIn, quoteIn, Receipts, type StoredPoll, type StoredReaction } from "./blobs.js";
import { isEvent, toEvent } from "./events.js";
import { type Account, type Conversation, NOBODY, type Roster, type Speaker } from "./roster.js";
import { type LinkRow, type Row, TYPE } from "./tables.js";

const NOT_SENT = 9;
const FORWARDED = 0x180;
const MENTION = /(?<![\w@])@(\d{7,})\b/;

/** What stands for a message whose content the phone does not keep. */
const PLACEHOLDERS = new Map<number | null, string>([
  [TYPE.awaited, "The phone is still waiting for this message"],
  [TYPE.viewOncePhoto, "Photo to view once"],
  [TYPE.viewOnceVideo, "Video to view once"],
  [TYPE.viewOnceVoice, "Voice message to hear once"],
  [TYPE.contact, "Contact"],
  [TYPE.poll, "Poll"],
]);
/** Besides plain text, businesses' templates, products and invitations, of which only the text is understood. */
const TEXT_TYPES = new Set([null, TYPE.text, TYPE.link, 19, 20, 23, 24, 25, 26, 27, 30, 31, 32, 34, 41, 42]);
const KNOWN_TYPES = new Set<number | null>(Object.values(TYPE).filter((type) => type !== TYPE.association));

export interface Surroundings extends Account {
  roster: Roster;
  has(attachment: Attachment): boolean;
  warn(messageGuid: string, reason: string): void;
}

export function toMessage(row: Row, guid: string, chat: Conversation, around: Surroundings): Message {
  return new MessageBuilder(row, guid, chat, around).message;
}

class MessageBuilder {
  readonly message: Message;
  readonly #row: Row;
  readonly #around: Surroundings;

  constructor(row: Row, guid: string, chat: Conversation, around: Surroundings) {
    const message = plainMessage(guid, chat.id, isoOrNull(row.sent), null);
    [this.message, this.#row, this.#around] = [message, row, around];
    const { roster } = around;
    message.service = around.service;
    // In a group, `fromJid` is the group.
    const named =
      [row.memberJid, row.fromJid, chat.sessions[0]?.jid]
        .map((jid) => roster.speaker(jid))
        .find((speaker) => speaker !== NOBODY) ?? NOBODY;
    if (isEvent(row)) this.#addEvent(row.isFromMe && !row.memberJid ? roster.owner : named);
    else {
      this.#setSender(row.isFromMe ? roster.owner : named);
      const receipts = this.#decode(row.receipts, "reactions and receipts", (bytes) => new Receipts(bytes));
      this.#addContent(receipts);
      this.#addQuote();
      if (receipts) this.#decode(receipts, "reactions and receipts", () => this.#addReceipts(receipts, chat));
    }
    if (row.isFromMe && row.status === NOT_SENT && !message.event) message.flags.push("failed");
    if (((row.flags ?? 0) & FORWARDED) === FORWARDED) message.flags.push("forwarded");
    if (row.isStarred) message.flags.push("starred");
  }

  #setSender({ address, name, isOwner }: Speaker): void {
    Object.assign(this.message, { isFromMe: isOwner, sender: address, senderName: name });
  }

  #addEvent(named: Speaker): void {
    const row = this.#row;
    const call = row.type === TYPE.call ? this.#decode(row.metadata, "call details", callIn) : undefined;
    const { event, actor, isKnown } = toEvent(row, named, this.#around.roster, call);
    this.#setSender(actor === NOBODY ? { ...NOBODY, name: this.#around.service } : actor);
    this.message.event = event;
    if (isKnown) return;
    this.message.text = row.text;
    this.message.flags.push("unknown-type");
  }

  #addContent(receipts: Receipts | undefined): void {
    const [row, { message }] = [this.#row, this];
    const { type } = row;
    const { guid, parts } = message;
    if (type === TYPE.deleted) {
      parts.push({ type: "unsent", index: 0, unsentAt: null });
      return;
    }
    message.attachments = attachmentsOf(row, guid);
    for (const attachment of message.attachments) {
      parts.push({ type: "attachment", index: parts.length, attachmentGuid: attachment.guid });
      const preview = previewOf(row, guid, row.thumbnail);
      if (preview && !this.#around.has(attachment))
        this.#addCard("preview", "Only this preview is left", { image: preview, index: 0 });
    }
    const poll = type === TYPE.poll ? this.#decode(receipts, "poll", (all) => all.poll()) : undefined;
    if (poll) parts.push(this.#toPoll(poll));
    if (type === TYPE.place) this.#addPlace();
    // On a text, the title is that of its link.
    const hasCaption = type !== TYPE.text && type !== TYPE.link && type !== TYPE.place;
    const [file] = message.attachments;
    const repeats = [poll?.question, file?.name, type === TYPE.document && file?.name.replace(/\.\w+$/, "")];
    const texts = [...new Set([hasCaption && row.title, row.text])].filter(
      (text) => text && !repeats.includes(text),
    );
    const placeholder = parts.length === 0 && PLACEHOLDERS.get(type);
    if (placeholder) this.#addCard("app", placeholder);
    else if (!KNOWN_TYPES.has(type) && !(TEXT_TYPES.has(type) && texts.length + parts.length > 0)) {
      this.#addCard("app", `Message of an unknown type (${type})`);
      message.flags.push("unknown-type");
    }
    if (texts.length > 0) this.#addText(texts.join("\n"));
    if (row.links) this.#addLinks(row.links);
  }

  #addText(stored: string): void {
    const runs = stored.includes("@") ? this.#withMentions(stored) : [{ text: stored }];
    this.message.text = stored;
    // Its number must not depend on whether a preview stands before it.
    const index = (this.message.parts.at(-1)?.index ?? -1) + 1;
    this.message.parts.push({ type: "text", index, text: runs.map(({ text }) => text).join(""), runs });
  }

  /** A mention is stored as the digits of a number or a LID, and the phone shows the name. */
  #withMentions(text: string): TextRun[] {
    const runs: TextRun[] = [];
    for (const [i, piece] of text.split(MENTION).entries()) {
      const who = i % 2 === 1 ? this.#around.roster.mentioned(piece) : undefined;
      const [last, plain] = [runs.at(-1), i % 2 === 1 ? `@${piece}` : piece];
      if (who?.address) runs.push({ text: `@${who.name}`, mention: who.address });
      else if (last && !last.mention) last.text += plain;
      else if (plain) runs.push({ text: plain });
    }
    return runs;
  }

  #addPlace(): void {
    const { latitude, longitude, title, thumbnail } = this.#row;
    const isPlace =
      latitude !== null && longitude !== null && Math.abs(latitude) <= 90 && Math.abs(longitude) <= 180;
    const point =
      isPlace && (latitude || longitude) ? [latitude.toFixed(6), longitude.toFixed(6)] : undefined;
    this.#addCard("location", title?.trim() || "Location", {
      details: point ? [point.join(", ")] : [],
      url: point ? `https://maps.apple.com/?q=${point.join()}` : null,
      image: previewOf(this.#row, this.message.guid, thumbnail),
    });
  }

  #addLinks(links: readonly LinkRow[]): void {
    for (const [i, [address, title, summary, picture]] of links.entries()) {
      // Without a title there is no preview, and the link is in the text.
      if (!title?.trim()) continue;
      this.#addCard("link", title, {
        details: summary?.trim() ? [summary] : [],
        url: address && (/^[a-z][\w+.-]*:/i.test(address) ? address : `https://${address}`),
        image: previewOf(this.#row, this.message.guid, picture, i + 1),
      });
    }
  }

  #addCard(
    kind: CardKind,
    title: string,
    more: { index?: number; details?: string[]; url?: string | null; image?: Attachment | null } = {},
  ): void {
    const { parts } = this.message;
    const blank = { details: [], source: null, url: null, image: null, bundleId: null };
    parts.push({ type: "card", index: parts.length, kind, title, ...blank, ...more });
  }

  #toPoll({ question, options, votes }: StoredPoll): PollPart {
    const { roster } = this.#around;
    const latest = new Map<unknown, { name: string; chosen: number[] }>();
    for (const { voterJid, options: chosen } of votes) {
      const voter = !voterJid && this.message.isFromMe ? roster.owner : roster.speaker(voterJid);
      latest.set(voter.address ?? voterJid, { name: voter.name, chosen });
    }
    return {
      type: "poll",
      index: 0,
      title: question || null,
      options: options.map((text, i) => ({
        text,
        voters: [...latest.values()].filter(({ chosen }) => chosen.includes(i)).map(({ name }) => name),
      })),
    };
  }

  #addQuote(): void {
    const quote = this.#decode(this.#row.metadata, "media details or quotation", quoteIn);
    if (quote)
      this.message.quote = {
        senderName: this.#around.roster.speaker(quote.senderJid).name,
        text: quote.text || null,
      };
  }

  #addReceipts(receipts: Receipts, { isGroup }: Conversation): void {
    const { message } = this;
    if (message.isFromMe && !isGroup) {
      const [delivered, read] = receipts.times(this.#around.roster.isOwn);
      [message.deliveredAt, message.readAt] = [isoOrNull(delivered), isoOrNull(read)];
    }
    const standing = new Map<unknown, Reaction>();
    for (const stored of receipts.reactions()) {
      const reaction = this.#toReaction(stored);
      const who = reaction.isFromMe || (reaction.actor ?? stored.senderJid);
      standing.delete(who);
      if (stored.emoji) standing.set(who, reaction);
    }
    message.reactions = [...standing.values()];
  }

  #toReaction({ id, senderJid, emoji, sent }: StoredReaction): Reaction {
    const { roster, prefix } = this.#around;
    const { address, name, isOwner } = senderJid ? roster.speaker(senderJid) : roster.owner;
    return {
      guid: prefix + id,
      kind: "emoji",
      emoji,
      sticker: null,
      actor: address,
      actorName: name,
      isFromMe: isOwner,
      part: 0,
      sentAt: isoOrNull(Math.round(sent)),
    };
  }

  /** A bad blob costs only what it holds. */
  #decode<Stored, Value>(
    stored: Stored | null | undefined,
    what: string,
    read: (stored: Stored) => Value,
  ): Value | undefined {
    try {
      return stored ? read(stored) : undefined;
    } catch (error) {
      if (!hasCode(error, "MALFORMED_DATA")) throw error;
      if (!this.message.flags.includes("damaged")) this.message.flags.push("damaged");
      this.#around.warn(this.message.guid, `Its ${what} could not be decoded.`);
      return undefined;
    }
  }
}
