// The protobuf blobs of a message. Each function throws MALFORMED_DATA for one that is not whole.
import { Fields } from "../../core/protobuf.js";

const METADATA = { quotedId: 5, quotedSender: 6, quotedMessage: 19, call: 87 } as const;
const RECEIPTS = { recipient: 2, baseTime: 3, reactions: 7, poll: 8 } as const;
const CALL_MISSED = 1;

export interface StoredQuote {
  stanzaId: string;
  senderJid: string;
  text: string;
}

export function quotedId(metadata: Buffer): string {
  return new Fields(metadata).text(METADATA.quotedId);
}

export function quoteIn(metadata: Buffer): StoredQuote | undefined {
  const fields = new Fields(metadata);
  const stanzaId = fields.text(METADATA.quotedId);
  if (stanzaId === "") return undefined;
  const text = fields.nested(METADATA.quotedMessage).text(1);
  return { stanzaId, senderJid: fields.text(METADATA.quotedSender), text };
}

export interface StoredCall {
  isVideo: boolean;
  isMissed: boolean;
  seconds: number;
}

export function callIn(metadata: Buffer): StoredCall | undefined {
  const outer = new Fields(metadata).nested(METADATA.call);
  if (!outer.has(1)) return undefined;
  const call = outer.nested(1);
  return { isVideo: call.number(1) === 1, isMissed: call.number(2) === CALL_MISSED, seconds: call.number(3) };
}

export interface StoredReaction {
  id: string;
  /** Empty for the owner. */
  senderJid: string;
  /** Empty if it was taken back. */
  emoji: string;
  /** Unix milliseconds. */
  sent: number;
}

export interface StoredPoll {
  question: string;
  options: string[];
  /** In the order of casting. One without a voter is the owner's or the creator's; which, is not known. */
  votes: { voterJid: string; options: number[] }[];
}

/** A message's ZRECEIPTINFO. */
export class Receipts {
  readonly #fields: Fields;

  constructor(bytes: Buffer) {
    this.#fields = new Fields(bytes);
  }

  /** Oldest first. */
  reactions(): StoredReaction[] {
    if (!this.#fields.has(RECEIPTS.reactions)) return [];
    const lists = this.#fields.nested(RECEIPTS.reactions);
    return [
      ...lists
        .repeated(1)
        .map((one) => ({ id: one.text(1), senderJid: one.text(2), emoji: one.text(3), sent: one.number(4) })),
      ...lists
        .repeated(2)
        .map((own) => ({ id: own.text(1), senderJid: "", emoji: own.text(2), sent: own.number(3) })),
    ].sort((a, b) => a.sent - b.sent);
  }

  poll(): StoredPoll | undefined {
    if (!this.#fields.has(RECEIPTS.poll)) return undefined;
    const poll = this.#fields.nested(RECEIPTS.poll);
    return {
      question: poll.text(2),
      options: poll.repeated(3).map((option) => option.text(1)),
      votes: [...poll.repeated(5), ...poll.repeated(6)].map((vote) => ({
        voterJid: vote.text(4),
        options: vote.numbers(1),
      })),
    };
  }

  /** When it reached the first recipient who is not the owner, and was read there, in Unix milliseconds. */
  times(isOwn: (jid: string) => boolean): [delivered: number | undefined, read: number | undefined] {
    const base = this.#fields.number(RECEIPTS.baseTime);
    const recipient = this.#fields
      .repeated(RECEIPTS.recipient)
      .find((each) => (each.has(4) || each.has(5)) && !isOwn(unpackJid(each.bytes(1))));
    const at = (field: number): number | undefined =>
      base > 0 && recipient?.has(field) ? (base + recipient.number(field)) * 1000 : undefined;
    return [at(4), at(5)];
  }
}

/** A byte for the kind of address, then a digit in each half of a byte, padded with f. */
function unpackJid(packed: Buffer): string {
  const digits = packed.toString("hex", 1).replace(/f$/, "");
  return `${digits}@${packed[0] === 0x8c ? "lid" : "s.whatsapp.net"}`;
}
