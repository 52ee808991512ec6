import { createHash } from "node:crypto";
import { isoOrNull } from "../../core/time/iso.js";
import type { Message, MessageEdit } from "../model/index.js";
import { isOnePlainRun, plainMessage } from "../model/plain.js";
import { IMPORTED } from "./tables.js";

/** Stands for the owner's name, which each reader chooses. It is made of noncharacters, which no text has. */
export const OWNER = "\uFDD0\uFDD1";

export interface StoredMessage {
  id: number;
  guid: string;
  block: number | null;
  gone_at: string | null;
  sent: number;
  chat: string;
  json: string;
  place?: number | null;
}
export const STORED_COLUMNS = "m.id, m.guid, m.block, m.gone_at, m.sent, m.chat, m.json";

/** A message as JSON, without what has a column of its own, is empty or follows from the text. */
export function pack(message: Message): string {
  const packed: Record<string, unknown> = {};
  for (const key in message) {
    const value = message[key as keyof Message];
    const isEmpty = Array.isArray(value)
      ? value.length === 0
      : value === null || value === false || (key === "replyCount" && value === 0);
    if (!isEmpty && key !== "guid" && key !== "chatId" && key !== "sentAt") packed[key] = value;
  }
  packed.parts = isOnePlainRun(message) ? undefined : message.parts;
  return JSON.stringify(packed);
}

export function parseFor<T>(ownerName: string, json: string): T {
  return JSON.parse(json.replaceAll(OWNER, () => JSON.stringify(ownerName).slice(1, -1)));
}

export function unpack({ guid, chat, sent, json }: StoredMessage, ownerName: string): Message {
  const packed: Partial<Message> = parseFor(ownerName, json);
  return Object.assign(plainMessage(guid, chat, isoOrNull(sent), packed.text ?? null), packed);
}

/** For a message that the backup does not have. One that was imported has never been on the phone. */
export function markAbsent(message: Message, { block, gone_at }: StoredMessage): Message {
  message.goneAt = gone_at;
  if (block !== IMPORTED) message.flags.push("gone");
  // A picture that lay in the message's row went with it.
  for (const part of message.parts)
    if (part.type === "card" && part.image?.storedPath === null) part.image = null;
  return message;
}

/** Everything that a message has said, to find what a newer version of it no longer has. */
export function versionsOf({ edits, parts, sentAt }: Message): MessageEdit[] {
  const unedited = parts.flatMap((part) =>
    part.type === "text" && !edits.some((edit) => edit.part === part.index)
      ? { part: part.index, editedAt: sentAt, text: part.text, runs: part.runs }
      : [],
  );
  return [...edits, ...unedited];
}

export function guidHash(guid: string): Buffer {
  return createHash("sha256").update(guid).digest();
}
