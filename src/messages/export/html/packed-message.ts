// Between threads, an object costs several times as much as a list of its values.

import type { Message } from "../../model/index.js";
import { isOnePlainRun, plainMessage } from "../../model/plain.js";

type PlainMessage = [
  guid: string,
  chatId: string,
  sentAt: string | null,
  isFromMe: boolean,
  sender: string | null,
  senderName: string,
  service: string | null,
  text: string,
  deliveredAt: string | null,
  readAt: string | null,
];

export type PackedMessage = PlainMessage | Message;

/** A list for a message that is only plain words, as most are. Any other stays as it is. */
export function pack(message: Message): PackedMessage {
  if (!isPlain(message)) return message;
  const { guid, chatId, sentAt, isFromMe, sender, senderName, service, text, deliveredAt, readAt } = message;
  return [guid, chatId, sentAt, isFromMe, sender, senderName, service, text, deliveredAt, readAt];
}

export function unpack(packed: PackedMessage): Message {
  if (!Array.isArray(packed)) return packed;
  const [guid, chatId, sentAt, isFromMe, sender, senderName, service, text, deliveredAt, readAt] = packed;
  const message = plainMessage(guid, chatId, sentAt, text);
  message.isFromMe = isFromMe;
  message.sender = sender;
  message.senderName = senderName;
  message.service = service;
  message.deliveredAt = deliveredAt;
  message.readAt = readAt;
  return message;
}

/** Whether `unpack` would give everything back. */
function isPlain(message: Message): message is Message & { text: string } {
  const { attachments, reactions, edits, flags, replyCount } = message;
  const { subject, replyTo, replyToPart, event, effect, deletedAt, goneAt } = message;
  return (
    attachments.length + reactions.length + edits.length + flags.length + replyCount === 0 &&
    (subject ?? replyTo ?? replyToPart ?? event ?? effect ?? deletedAt ?? goneAt) === null &&
    !message.quote &&
    isOnePlainRun(message)
  );
}
