import { messageOf } from "../../../core/errors.js";
import { isoOrNull } from "../../../core/time/iso.js";
import type { Directory } from "../../../people/directory.js";
import type { Message, MessageFlag } from "../../model/index.js";
import { plainMessage } from "../../model/plain.js";
import { replay, withoutTarget } from "../../model/reactions.js";
import { addBalloon } from "../cards/balloon.js";
import { AttributedString } from "../typedstream/foundation.js";
import { MessageAttachments } from "./attachments.js";
import { decodeBody, salvageText } from "./body.js";
import { effectName } from "./effects.js";
import { isOwnLocationEvent, toEvent } from "./events.js";
import { nextIndex, toParts } from "./parts.js";
import { reactionEvents } from "./reactions.js";
import type { Extras, MessageRow } from "./rows.js";
import { readSummary, type Summary } from "./summary.js";

const SERVICE_NAMES = new Map([
  ["rcs", "RCS"],
  ["iMessageLite", "Satellite"],
]);
/** Larger part numbers are -1 in disguise, which means no particular part. */
const THREAD_PART = /^\d{1,9}(?=:|$)/;

/** Turns one row into a message. What cannot be decoded is reported and passed over, and the rest is kept. */
export class MessageBuilder {
  readonly message: Message;
  readonly #row: MessageRow;
  readonly #directory: Directory;
  readonly #onDamage: (guid: string, reason: string) => void;
  readonly #attachments: MessageAttachments;
  readonly #body: AttributedString | undefined;

  constructor(
    row: MessageRow,
    chatId: string,
    directory: Directory,
    onDamage: (guid: string, reason: string) => void,
  ) {
    this.#row = row;
    this.#directory = directory;
    this.#onDamage = onDamage;
    const isFromMe = row.isFromMe || (row.extras !== undefined && isOwnLocationEvent(row.extras));
    const author = directory.author(row.handle, isFromMe, row.ownAddress);
    this.#attachments = new MessageAttachments(row);
    const message = plainMessage(row.guid, chatId, isoOrNull(row.sent), null);
    message.isFromMe = isFromMe;
    message.sender = author.address;
    message.senderName = author.name;
    message.service = row.service && (SERVICE_NAMES.get(row.service) ?? row.service);
    message.attachments = this.#attachments.shown;
    message.replyCount = row.replyCount;
    message.deliveredAt = isoOrNull(row.delivered);
    message.readAt = isoOrNull(row.read);
    this.message = message;
    this.#body = this.#readBody(row.body, row.text);
    this.message.text = this.#body?.text ?? null;
    if (this.#body) this.message.parts = toParts(this.#body, this.#attachments);
  }

  /** `followers` are the rows that change this message, oldest first. Only a balloon makes it wait. */
  finish(followers: readonly MessageRow[] | undefined): Promise<void> | undefined {
    const { message } = this;
    const { extras } = this.#row;
    if (followers) {
      const events = reactionEvents(followers, this.#directory);
      message.reactions = replay(events, (address) => this.#directory.personAt(address)).map(withoutTarget);
    }
    if (!extras?.bundleId && !extras?.payload?.length) {
      this.#addTheRest();
      return undefined;
    }
    const balloon = {
      message,
      row: this.#row,
      body: this.#body,
      followers: followers ?? [],
      attachments: this.#attachments,
      directory: this.#directory,
    };
    return addBalloon(balloon, (error) => this.#damaged("Its card", error)).then(() => this.#addTheRest());
  }

  #addTheRest(): void {
    const { parts } = this.message;
    const { extras, deletedParts } = this.#row;
    for (const { guid } of this.#attachments.takeTheRest())
      parts.push({ type: "attachment", index: nextIndex(parts), attachmentGuid: guid });
    if (extras) this.#addExtras(extras);
    for (const { part, body } of deletedParts) {
      const text =
        !parts.some(({ index }) => index === part) &&
        this.#readBody(body, null)?.text.replaceAll("\uFFFC", "");
      if (text)
        parts.push({
          type: "text",
          index: part,
          text,
          runs: [{ text, styles: ["strikethrough"] }],
          deleted: true,
        });
    }
    if (parts.length > 1) parts.sort((a, b) => a.index - b.index);
  }

  #addExtras(extras: Extras): void {
    const { message } = this;
    const summary = this.#readSummary(extras.summary);
    message.subject = extras.subject || null;
    message.effect = extras.effect ? effectName(extras.effect) : null;
    message.replyTo = extras.threadRoot || null;
    const threadPart = message.replyTo && THREAD_PART.exec(extras.threadPart ?? "");
    message.replyToPart = threadPart ? Number(threadPart[0]) : null;
    if (extras.error) this.#flag("failed");
    if (extras.wasDowngraded) this.#flag("downgraded");
    if (extras.scheduleType) this.#flag("scheduled");

    const unsentAt = isoOrNull(extras.retracted ?? extras.edited);
    const unsent = summary?.unsentParts.length
      ? summary.unsentParts
      : extras.retracted
        ? [nextIndex(message.parts)]
        : [];
    for (const index of unsent) message.parts.push({ type: "unsent", index, unsentAt });
    message.edits = summary?.edits ?? [];
    for (const part of message.parts) {
      const translation = summary?.translations.get(part.index);
      if (translation && part.type === "text") part.translation = translation;
    }
    if (!extras.itemType) return;
    const event = toEvent(
      this.#row,
      extras,
      message.isFromMe ? "You" : message.senderName,
      summary?.callMode,
      this.#directory,
    );
    // A kind that we do not know may have words of its own, which say more than we can.
    if (event.kind === "unknown" && message.parts.some(({ type }) => type !== "attachment")) return;
    message.event = event;
    message.parts.length = 0;
  }

  #readBody(bytes: Buffer | null, fallback: string | null): AttributedString | undefined {
    let text = fallback;
    if (bytes?.length) {
      try {
        const body = decodeBody(bytes);
        if (body.text || !fallback) return body;
      } catch (error) {
        this.#damaged("Its text", error);
        text ||= salvageText(bytes);
      }
    }
    return text === null ? undefined : AttributedString.plain(text);
  }

  #readSummary(bytes: Buffer | null): Summary | undefined {
    try {
      return bytes?.length ? readSummary(bytes) : undefined;
    } catch (error) {
      this.#damaged("Its edit history", error);
      return undefined;
    }
  }

  #damaged(what: string, error: unknown): void {
    this.#flag("damaged");
    this.#onDamage(this.message.guid, `${what} could not be decoded. ${messageOf(error)}`);
  }

  #flag(flag: MessageFlag): void {
    if (!this.message.flags.includes(flag)) this.message.flags.push(flag);
  }
}
