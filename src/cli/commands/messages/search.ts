import { hasCode, IbackupError } from "../../../core/errors.js";
import { TimeZone } from "../../../core/time/time-zone.js";
import { formatCount } from "../../../core/units.js";
import type { Message } from "../../../messages/model/index.js";
import { locateMessages } from "../../../messages/open/locate.js";
import { paged } from "../../../messages/query/paging.js";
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
import { note, oneLine, printLines } from "../../terminal/output.js";
import { appNote, messageLines, minuteOf, printJsonArray } from "../../views/messages.js";

export default defineCommand({
  positionals: {
    ...MESSAGES_POSITIONAL,
    query: {
      type: "string",
      array: true,
      demandOption: true,
      describe:
        "The words to find, in one pair of quotes if BACKUP is left out. Put -- before one that starts with a dash",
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
    ["ibackup messages search birthday", "With one phone"],
    ["ibackup messages search 'My iPhone' cafe tuesday", 'Finds "Café on Tuesday?"'],
    ["ibackup messages search invoice --from Coach --since 2025 --has-attachment", "Narrow it down"],
    [
      'ibackup messages search "My iPhone" "door code" --phrase --history',
      "Include what is no longer on the phone",
    ],
  ],
  async run(args) {
    const zone = new TimeZone(args.timezone);
    const filter = messageFilter(args);
    const limit = wholeNumber(args.limit, "--limit");
    const query = args.query.join(" ");
    if (args.backup === undefined && (await namesBackup(query, args, locateMessages))) {
      throw new IbackupError("INVALID_ARGUMENT", `QUERY is missing: "${query}" names a backup.`, {
        hint: "Add the words to find. To find that name itself, put `latest` or a phone before it.",
      });
    }
    await withMessages({ ...args, forSearch: true }, async (source) => {
      const found = paged(source.search(query, filter, args.phrase ?? false), { limit }, (batch) => batch);
      if (args.json) await printJsonArray(found);
      else {
        const count = await printFound(source, found, zone);
        note(
          count === 0
            ? oneLine(`No messages found for "${query}".`)
            : `${count === limit ? "The latest " : ""}${formatCount(count, "message")}, times in ${zone.name}.`,
        );
      }
      warnOfUnreadable(source);
    }).catch((error: unknown) => adviseQuotes(error, args.backup));
  },
});

/** The first of several words is always BACKUP, so that a mistyped name is never searched for. */
function adviseQuotes(error: unknown, backup: string | undefined): never {
  if (!hasCode(error, "NOT_FOUND") || !error.message.startsWith(`"${backup}"`)) throw error;
  const hint = `${error.hint} If it is a word to find, put all the words in one pair of quotes.`;
  throw new IbackupError(error.code, error.message, { hint });
}

async function printFound(
  source: MessageView,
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
      yield* messageLines(
        message,
        `${minuteOf(sentAt, zone)}  ${senderName}${where}${appNote(message)}`,
        zone,
      );
      yield "";
    }
  }
  await printLines(lines(), { prose: true });
  return count;
}
