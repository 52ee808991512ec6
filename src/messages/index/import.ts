// Takes other phones and databases in for good. Each thing keeps the greatest of its versions, by an order that
// depends on the sources alone, so neither the order of imports nor their repetition changes the result.

import { createHash } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { throwIfCancelled } from "../../core/errors.js";
import type { Database } from "../../core/sqlite.js";
import type { Prefix } from "../model/accounts.js";
import { attachmentsIn, previewsIn } from "../model/files.js";
import type { Attachment, Message, MessageEdit } from "../model/index.js";
import { eventOf, type ReactionEvent } from "../model/reactions.js";
import type { MessageSource } from "../model/source.js";
import type { ImportedKind } from "./catalogue.js";
import { allVersionsOf, type IndexedMessage, lostVersions, MessageWriter } from "./message-writer.js";
import { guidHash, OWNER, pack, unpack, versionsOf } from "./stored-message.js";
import { IMPORTED } from "./tables.js";

export interface ImportCounts {
  added: number;
  /** Those that the index had already. */
  known: number;
  /** Those that stay out, because `messages forget` erased them. */
  forgotten: number;
}

export interface ImportContext {
  index: Database;
  /** Of one app, and the prefix that marks its people and chats as that app's. */
  source: MessageSource;
  prefix: Prefix;
  /** Any sound version of a message is preferred to this source's. */
  isDamaged: boolean;
  /** Nobody misses a preview. */
  keep(attachment: Attachment, isPreview?: boolean): Promise<void>;
  signal: AbortSignal | undefined;
  onProgress(messages: number): void;
}

const KEEP_GREATEST =
  "ON CONFLICT DO UPDATE SET rank = excluded.rank, json = excluded.json WHERE rank IS NULL OR (excluded.rank, excluded.json) > (rank, json)";

export async function importSource(context: ImportContext): Promise<ImportCounts> {
  const { index, source, keep } = context;
  const rank = context.isDamaged ? 0 : Date.parse(source.chats()[0]?.lastMessageAt ?? "") || 1;
  const chatKeys = addRoster(context, rank);
  const link = linkGroups(index);
  const forgotten = new Set(
    index.prepare<[], string>("SELECT lower(hex(hash)) FROM forgotten").pluck().all(),
  );
  const isForgotten = (guid: string): boolean =>
    forgotten.size > 0 && forgotten.has(guidHash(guid).toString("hex"));
  const writer = new MessageWriter(index);
  const putReaction = index.prepare(`INSERT INTO reactions VALUES (?, ?, ?, ?) ${KEEP_GREATEST}`);
  const addReaction = (event: ReactionEvent): unknown =>
    putReaction.run(event.targetGuid, event.guid, rank, JSON.stringify(event));
  const counts = { added: 0, known: 0, forgotten: 0 };
  let [lastSentAt, place]: [string | null | undefined, number] = [undefined, 0];
  for await (const batch of source.read({})) {
    for (const message of batch) {
      [lastSentAt, place] = [message.sentAt, message.sentAt === lastSentAt ? place + 1 : 0];
      const old = writer.find(message.guid);
      if (!old && isForgotten(message.guid)) {
        counts.forgotten++;
        continue;
      }
      message.chatId = chatKeys.get(message.chatId) ?? message.chatId;
      // Its reactions left the phone with it, and must count also if another source's version does.
      if (message.flags.includes("gone"))
        for (const reaction of message.reactions) addReaction(eventOf(reaction, message.guid));
      // Having left another phone says nothing about this one.
      message.goneAt = null;
      message.flags = message.flags.filter((flag) => flag !== "gone");
      if (old) link(old.chat, message.chatId);
      if (old) reconcile(writer, old, message, rank, place);
      else writer.add(message, { rank, place });
      counts[old ? "known" : "added"]++;
      for (const attachment of attachmentsIn(message)) await keep(attachment);
      for (const preview of previewsIn(message)) await keep(preview, true);
    }
    context.onProgress(batch.length);
    await nextTurn();
    throwIfCancelled(context.signal);
  }
  for (const event of source.reactions("all")) {
    if (isForgotten(event.targetGuid)) continue;
    addReaction(event);
    if (event.sticker) await keep(event.sticker);
  }
  return counts;
}

/** Gives a function that notes that the chats with these keys share a message, if both are groups. */
export function linkGroups(index: Database): (one: string, other: string) => void {
  const groups = new Set(
    index
      .prepare<[], string>(
        "SELECT id FROM chats WHERE json ->> 'isGroup' UNION SELECT key FROM imported WHERE kind = 'chat' AND json ->> 'isGroup'",
      )
      .pluck()
      .all(),
  );
  const add = index.prepare("INSERT OR IGNORE INTO imported VALUES ('link', @pair, 0, @pair)");
  return (one, other) => {
    if (one === other || !groups.has(one) || !groups.has(other)) return;
    for (const pair of [
      [one, other],
      [other, one],
    ])
      add.run({ pair: JSON.stringify(pair) });
  };
}

/** Gives the key under which each chat's messages are stored. */
function addRoster({ index, source, prefix }: ImportContext, rank: number): Map<string, string> {
  const statement = index.prepare(`INSERT INTO imported VALUES (?, ?, ?, ?) ${KEEP_GREATEST}`);
  const add = (kind: ImportedKind, value: object): string => {
    const json = JSON.stringify(value);
    const key = `${prefix}#${createHash("sha256").update(json).digest("base64url").slice(0, 16)}`;
    statement.run(kind, key, rank, json);
    return key;
  };
  for (const person of source.people()) add("person", person);
  for (const card of source.books().flat()) add("card", card);
  const uncounted = { messageCount: 0, firstMessageAt: null, lastMessageAt: null };
  return new Map(source.chats().map((chat) => [chat.id, add("chat", { ...chat, ...uncounted })]));
}

/** The phone's own version stays. Whichever stays remembers what the other said. */
function reconcile(
  writer: MessageWriter,
  old: IndexedMessage,
  message: Message,
  rank: number,
  place: number,
): void {
  const stored = unpack(old, OWNER);
  const wins = old.block === IMPORTED && isGreater(standing(message, rank), standing(stored, old.rank ?? 0));
  const winner = wins ? message : stored;
  const versions = [...allVersionsOf(old), ...(rank > 0 ? versionsOf(message) : [])];
  const lost = distinct(
    lostVersions(winner, wins && old.rank === 0 ? JSON.parse(old.lost ?? "[]") : versions),
  );
  const laterPlace = Math.max(place, old.place ?? 0);
  const isSamePlace = old.block !== IMPORTED || laterPlace === (old.place ?? 0);
  if (!wins && isSamePlace && lost.length === JSON.parse(old.lost ?? "[]").length) return;
  writer.remove(old);
  if (old.block === IMPORTED)
    writer.add(winner, { rank: wins ? rank : (old.rank ?? 0), place: laterPlace }, lost);
  else if (old.block === null) writer.add(winner, { goneAt: old.gone_at ?? "" }, lost);
  else writer.add(winner, { block: old.block, otherChats: JSON.parse(old.other_chats ?? "[]") }, lost);
}

/** A whole version beats a damaged one, then one that is further on in its life, then that of the later source. */
function standing(message: Message, rank: number): (number | string)[] {
  const { flags, parts, edits, chatId } = message;
  const unsent = parts.filter(({ type }) => type === "unsent").length;
  const isWhole = rank > 0 && !flags.includes("damaged");
  return [
    +isWhole,
    unsent,
    edits.length,
    +!flags.includes("orphaned"),
    rank,
    pack(message),
    `${message.sentAt}`,
    chatId,
  ];
}

function isGreater(one: (number | string)[], other: (number | string)[]): boolean {
  const at = one.findIndex((value, i) => value !== other[i]);
  return at >= 0 && (one[at] ?? 0) > (other[at] ?? 0);
}

function distinct(versions: readonly MessageEdit[]): MessageEdit[] {
  const orderOf = ({ editedAt, part, text }: MessageEdit): string => `${editedAt} ${part} ${text}`;
  const sorted = versions.toSorted(
    (a, b) => Number(orderOf(a) > orderOf(b)) - Number(orderOf(a) < orderOf(b)),
  );
  return sorted.filter(
    ({ part, text }, i) => sorted.findIndex((other) => other.part === part && other.text === text) === i,
  );
}
