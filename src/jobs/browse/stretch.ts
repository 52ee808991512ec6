// Cuts a page out of a conversation, anywhere in it, without counting the messages before it.
import type { Chat, Message } from "../../messages/model/index.js";
import { collect, paged } from "../../messages/query/paging.js";
import type { MessageView } from "../../messages/query/view.js";

const PAGE_SIZE = 100;
const BEFORE_A_FOUND_ONE = 30;

/** Moments are Unix milliseconds. Messages of unknown date come before all others, and are counted from the start. */
export type Position =
  { latest: true } | { before: number } | { from: number } | { undated: number } | { around: string };

export interface Stretch {
  /** Oldest first. */
  messages: Message[];
  earlier: Position | undefined;
  later: Position | undefined;
}

const timeOf = ({ sentAt }: Message): number => Date.parse(sentAt ?? "");

/** `found` is the message that `around` names. */
export async function readStretch(
  view: MessageView,
  chat: Chat,
  position: Position,
  found: Message | undefined,
): Promise<Stretch> {
  const before = (ms: number | undefined, count: number): Promise<Message[]> =>
    take(view.messages(chat.id, { until: ms === undefined ? ms : new Date(ms) }, true), count).then((some) =>
      some.reverse(),
    );
  const from = (ms: number): Promise<Message[]> =>
    take(view.messages(chat.id, { since: new Date(ms) }), PAGE_SIZE);
  const undated = async function* (): AsyncGenerator<Message> {
    for await (const message of paged(view.messages(chat.id), {}, (batch) => batch)) {
      if (message.sentAt !== null) return;
      yield message;
    }
  };
  const undatedPage = async (offset: number | ((all: Message[]) => number)): Promise<Stretch> => {
    const all = await collect(undated());
    const start = typeof offset === "number" ? offset : offset(all);
    const end = start + PAGE_SIZE;
    return {
      messages: all.slice(start, end),
      earlier: start > 0 ? { undated: Math.max(0, start - PAGE_SIZE) } : undefined,
      later: end < all.length ? { undated: end } : chat.lastMessageAt === null ? undefined : { from: 1 },
    };
  };
  const lastPageOf = ({ length }: Message[]): number =>
    Math.max(0, Math.ceil(length / PAGE_SIZE) - 1) * PAGE_SIZE;

  if ("undated" in position) return undatedPage(position.undated);
  if (found?.sentAt === null)
    return undatedPage((all) =>
      lastPageOf(all.slice(0, all.findIndex(({ guid }) => guid === found.guid) + 1)),
    );
  let messages: Message[];
  if (found)
    messages = [...(await before(timeOf(found), BEFORE_A_FOUND_ONE)), ...(await from(timeOf(found)))];
  else messages = "from" in position ? await from(position.from) : [];
  // A day after the last message leads to the end.
  if (messages.length === 0)
    messages = await before("before" in position ? position.before : undefined, PAGE_SIZE);
  const [first, last] = [messages[0], messages.at(-1)];
  if (!first || !last) return undatedPage(lastPageOf);
  const hasEarlier = timeOf(first) > Date.parse(chat.firstMessageAt ?? "") || !(await undated().next()).done;
  return {
    messages,
    earlier: hasEarlier ? { before: timeOf(first) } : undefined,
    later: timeOf(last) < Date.parse(chat.lastMessageAt ?? "") ? { from: timeOf(last) + 1 } : undefined,
  };
}

/** Dated messages only. It ends between two moments, since the next page can begin nowhere else. */
async function take(batches: AsyncIterable<Message[]>, count: number): Promise<Message[]> {
  const taken: Message[] = [];
  for await (const message of paged(batches, {}, (batch) => batch)) {
    if (message.sentAt === null || (taken.length >= count && message.sentAt !== taken.at(-1)?.sentAt)) break;
    taken.push(message);
  }
  return taken;
}
