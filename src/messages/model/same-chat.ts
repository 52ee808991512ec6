import type { Chat } from "./chat.js";

/** Finds the chat that continues one from another backup: it has the same id, or is with the same person. */
export function sameChatFinder(chats: readonly Chat[]): (chat: Chat) => Chat | undefined {
  const keysOf = ({ id, isGroup, participants }: Chat): string[] =>
    [id, ...(isGroup ? [] : participants.flatMap(({ addresses }) => addresses))].map((key) =>
      key.toLowerCase(),
    );
  const byId = new Map(chats.map((chat) => [chat.id, chat]));
  const byKey = new Map(chats.flatMap((chat) => keysOf(chat).map((key) => [key, chat] as const)));
  return (chat) =>
    byId.get(chat.id) ??
    keysOf(chat)
      .map((key) => byKey.get(key))
      .find(Boolean);
}
