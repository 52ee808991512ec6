import type { Message, MessageStats } from "../model/index.js";
import type { MessageFilter } from "./selection.js";
import type { MessageView } from "./view.js";

/** Reads every message that fits the filter, so that what cannot be decoded or found is counted too. */
export async function collectStats(source: MessageView, filter: MessageFilter = {}): Promise<MessageStats> {
  const isFiltered = Object.values(filter).some((condition) => condition !== undefined);
  const stats: MessageStats = {
    chats: 0,
    messages: 0,
    sent: 0,
    received: 0,
    firstMessageAt: null,
    lastMessageAt: null,
    services: {},
    reactions: 0,
    edited: 0,
    unsent: 0,
    recentlyDeleted: 0,
    gone: 0,
    orphanedMessages: 0,
    orphanedReactions: isFiltered ? 0 : source.orphanedReactions().length,
    damagedMessages: 0,
    unknownMessages: 0,
    attachments: 0,
    attachmentBytes: 0,
    kept: source.kept(),
    missingAttachments: [],
    warnings: [],
  };
  const chatIds = new Set(isFiltered ? [] : source.chats().map(({ id }) => id));
  const services = new Map<string, number>();
  for await (const batch of source.messages(undefined, filter)) {
    for (const message of batch) {
      const service = message.service || "unknown";
      services.set(service, (services.get(service) ?? 0) + 1);
      chatIds.add(message.chatId);
      count(stats, message);
    }
  }
  return {
    ...stats,
    chats: chatIds.size,
    services: Object.fromEntries([...services].sort((a, b) => b[1] - a[1])),
    warnings: source.warnings(),
  };
}

function count(
  stats: MessageStats,
  { isFromMe, sentAt, reactions, edits, parts, flags, attachments }: Message,
): void {
  stats.messages++;
  stats[isFromMe ? "sent" : "received"]++;
  stats.firstMessageAt ??= sentAt;
  stats.lastMessageAt = sentAt;
  stats.reactions += reactions.length;
  if (edits.length > 0) stats.edited++;
  if (parts.some(({ type }) => type === "unsent")) stats.unsent++;
  if (flags.includes("deleted")) stats.recentlyDeleted++;
  if (flags.includes("gone")) stats.gone++;
  if (flags.includes("orphaned")) stats.orphanedMessages++;
  if (flags.includes("damaged")) stats.damagedMessages++;
  if (flags.includes("unknown-type")) stats.unknownMessages++;
  for (const attachment of attachments) {
    stats.attachments++;
    if (attachment.missing) stats.missingAttachments.push(attachment);
    else stats.attachmentBytes += attachment.size ?? 0;
  }
}
