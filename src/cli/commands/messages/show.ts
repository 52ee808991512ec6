import { IbackupError } from "../../../core/errors.js";
import { TimeZone } from "../../../core/time/time-zone.js";
import { formatCount } from "../../../core/units.js";
import type { Chat, Message } from "../../../messages/model/index.js";
import { locateMessages } from "../../../messages/open/locate.js";
import { collect, paged } from "../../../messages/query/paging.js";
import type { MessageFilter } from "../../../messages/query/selection.js";
import type { MessageView } from "../../../messages/query/view.js";
import { defineCommand } from "../../command.js";
import { namesBackup } from "../../options/backup.js";
import { JSON_OPTION, wholeNumber } from "../../options/common.js";
import {
  FILTER_OPTIONS,
  MESSAGES_POSITIONAL,
  messageFilter,
  SOURCE_OPTIONS,
  warnOfUnreadable,
  withMessages,
} from "../../options/messages.js";
import type { StoreArguments } from "../../options/store.js";
import { oneLine, printLines } from "../../terminal/output.js";
import { appNote, messageLines, minuteOf, printJsonArray } from "../../views/messages.js";

export default defineCommand({
  positionals: {
    ...MESSAGES_POSITIONAL,
    conversation: {
      type: "string",
      describe: "Its name, id or address, as `ibackup messages chats` shows them",
    },
  },
  options: {
    limit: { type: "string", describe: "Only the latest messages, at most this many" },
    ...FILTER_OPTIONS,
    ...SOURCE_OPTIONS,
    ...JSON_OPTION,
  },
  details:
    "Messages come oldest first. With --person instead of a conversation, all of that person's conversations are shown together.",
  examples: [
    ["ibackup messages show Mum --limit 20", "The latest twenty messages with one person"],
    [
      "ibackup messages show 'My iPhone' Family --since 2026-03 --history",
      "A group since March, with what was deleted",
    ],
  ],
  async run(given) {
    const args = (await isConversation(given))
      ? { ...given, backup: undefined, conversation: given.backup }
      : given;
    const zone = new TimeZone(args.timezone);
    const chat = args.conversation === undefined ? args.chat : [args.conversation, ...(args.chat ?? [])];
    const filter = messageFilter({ ...args, chat });
    const limit = wholeNumber(args.limit, "--limit");
    await withMessages(args, async (source) => {
      const chats = source.chats(filter);
      if (chats.length > 1 && (filter.chat ?? filter.person ?? filter.from) === undefined) {
        throw new IbackupError(
          "INVALID_ARGUMENT",
          `There are ${chats.length} conversations, and none was named.`,
          {
            hint: "Add its name. `ibackup messages chats` lists them.",
          },
        );
      }
      const found = paged(
        source.messages(undefined, filter, limit !== undefined),
        { limit },
        (batch) => batch,
      );
      const messages = limit === undefined ? found : (await collect(found)).reverse();
      if (args.json) await printJsonArray(messages);
      else await printLines(transcript(source, chats, messages, zone), { prose: true });
      warnOfUnreadable(source);
    });
  },
});

/** A lone word is the conversation, unless an option picks one, or it is a path or a backup's whole name. */
async function isConversation(
  args: StoreArguments &
    Pick<MessageFilter, "chat" | "person" | "from"> &
    Partial<Record<"backup" | "conversation", string | undefined>>,
): Promise<boolean> {
  const { backup: word, conversation, chat, person, from } = args;
  if (!word?.trim() || (conversation ?? chat ?? person ?? from) !== undefined) return false;
  return !/[/\\]|\.(db|sqlite)$|^latest$/i.test(word) && !(await namesBackup(word, args, locateMessages));
}

async function* transcript(
  source: MessageView,
  chats: Chat[],
  messages: AsyncIterable<Message> | Message[],
  zone: TimeZone,
): AsyncGenerator<string> {
  const names = new Map(chats.map(({ id, name }) => [id, name]));
  const [only] = chats.length === 1 ? chats : [];
  const title = only
    ? `${only.name} (${formatCount(only.messageCount, "message")})`
    : formatCount(chats.length, "conversation");
  yield oneLine(`${title}, times in ${zone.name}`);
  for await (const message of messages) {
    const { sentAt, senderName, chatId, replyTo } = message;
    const heading = `${minuteOf(sentAt, zone)}  ${senderName}${only ? "" : ` in ${names.get(chatId)}${appNote(message)}`}`;
    yield "";
    yield* messageLines(message, heading, zone, replyTo ? await source.message(replyTo) : undefined);
  }
}
