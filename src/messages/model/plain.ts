import type { Message } from "./index.js";

/** A message that says nothing but this text, for its other fields to be filled in. */
export function plainMessage(
  guid: string,
  chatId: string,
  sentAt: string | null,
  text: string | null,
): Message {
  return {
    guid,
    chatId,
    sentAt,
    isFromMe: false,
    sender: null,
    senderName: "",
    service: null,
    subject: null,
    text,
    parts: text === null ? [] : [{ type: "text", index: 0, text, runs: [{ text }] }],
    attachments: [],
    reactions: [],
    edits: [],
    replyTo: null,
    replyToPart: null,
    replyCount: 0,
    event: null,
    effect: null,
    deliveredAt: null,
    readAt: null,
    deletedAt: null,
    goneAt: null,
    flags: [],
  };
}

/** Whether the parts follow from the text, so that they need not be kept. */
export function isOnePlainRun({ parts, text }: Message): boolean {
  const part = parts[0];
  if (parts.length !== 1 || part?.type !== "text" || part.index !== 0 || part.translation || part.deleted)
    return false;
  const run = part.runs[0];
  return part.text === text && part.runs.length === 1 && run?.text === text && Object.keys(run).length === 1;
}
