// What txt, csv and html all say about a message or a conversation, beyond its words.
import { describeMessage, FLAG_LABELS } from "../model/describe.js";
import type { Chat, Message, MessageEdit } from "../model/index.js";

/** Marks a conversation that the phone keeps out of its main list. */
export const FILTERED = "Filtered sender";

/** The effect and the flags, in words. */
export function notesOn({ effect, flags }: Message): string[] {
  const notes = flags.map((flag) => FLAG_LABELS[flag]);
  return effect ? [`Sent with ${effect}`, ...notes] : notes;
}

/** The versions of edited parts that a later one replaced. */
export function earlierVersions({ edits }: Message): MessageEdit[] {
  return edits.filter((edit) => edit !== edits.findLast((other) => other.part === edit.part));
}

/** A group's members, or the one person's addresses. */
export function describeMembers({ isGroup, participants }: Chat): string {
  return participants.flatMap((person) => (isGroup ? person.name : person.addresses)).join(", ");
}

/** The start of a message on one line: its words if it has any, else what it carries. */
export function excerpt(message: Message, length: number): string {
  const words = message.parts.filter((part) => part.type === "text");
  const text = describeMessage(words.length > 0 ? { ...message, parts: words } : message);
  const line = text.replace(/\s+/g, " ").trim();
  return line.length <= length ? line : `${line.slice(0, length).replace(/[\uD800-\uDBFF]$/, "")}…`;
}

/** For text files, which end up on terminals: one kind of line break, and no other control character. */
export function plainLines(text: string): string[] {
  const escapeControl = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/[^\P{Cc}\t\r\n]/gu, escapeControl).split(/\r\n|[\r\n\u2028\u2029]/);
}
