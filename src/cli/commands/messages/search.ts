import { formatCount } from "../../../core/units.js";
import { paged } from "../../../messages/library/paging.js";
import type { Message } from "../../../messages/model.js";
import type { OpenedSource } from "../../../messages/open/opened-source.js";
import { TimeZone } from "../../../messages/time/time-zone.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION, wholeNumber } from "../../options/common.js";
import {
  FILTER_OPTIONS,
  MESSAGES_POSITIONAL,
  messageFilter,
  SOURCE_OPTIONS,
  warnOfUnreadable,
  withMessages,
} from "../../options/messages.js";
import { note, printLines } from "../../terminal/output.js";
import { messageLines, minuteOf, printJsonArray } from "../../views/messages.js";

export default defineCommand({
  positionals: {
    ...MESSAGES_POSITIONAL,
    query: {
      type: "string",
      array: true,
      demandOption: true,
      describe: "The words to find; put -- before one that starts with a dash",
    },
  },
  options: {
    phrase: { type: "boolean", describe: "The words must stand together and in order" },
    limit: { type: "string", describe: "At most this many" },
    ...FILTER_OPTIONS,
    ...SOURCE_OPTIONS,
    ...JSON_OPTION,
  },
  details:
    "Finds the messages in which every word occurs, also inside a longer word, newest first. Case and accents do not matter, and quotes and brackets are just text. Subjects, link previews, polls, transcripts and file names are searched too. --history also finds deleted messages, and what edited ones used to say.",
  examples: [
    ["ibackup messages search 'My iPhone' cafe tuesday", 'Finds "Café on Tuesday?"'],
    [
      "ibackup messages search 'My iPhone' invoice --from Coach --since 2025 --has-attachment",
      "Narrow it down",
    ],
    [
      'ibackup messages search "My iPhone" "door code" --phrase --history',
      "Include what is no longer on the phone",
    ],
  ],
  async run(args) {
    const zone = new TimeZone(args.timezone);
    const filter = messageFilter(args);
    const limit = wholeNumber(args.limit, "--limit");
    await withMessages(args, async (source) => {
      const found = paged(
        source.search(args.query.join(" "), filter, args.phrase ?? false),
        { limit },
        (batch) => batch,
      );
      if (args.json) await printJsonArray(found);
      else {
        const count = await printFound(source, found, zone);
        note(
          count === 0
            ? "No messages found."
            : `${count === limit ? "The latest " : ""}${formatCount(count, "message")}, times in ${zone.name}.`,
        );
      }
      warnOfUnreadable(source);
    });
  },
});

async function printFound(
  source: OpenedSource,
  found: AsyncIterable<Message>,
  zone: TimeZone,
): Promise<number> {
  let count = 0;
  async function* lines(): AsyncGenerator<string> {
    for await (const message of found) {
      count++;
      const { sentAt, senderName, chatId, isFromMe } = message;
      const chatName = source.chatName(chatId);
      const where = chatName === senderName && !isFromMe ? "" : ` to ${chatName}`;
      yield* messageLines(message, `${minuteOf(sentAt, zone)}  ${senderName}${where}`, zone);
      yield "";
    }
  }
  await printLines(lines());
  return count;
}
