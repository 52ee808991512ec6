import { TimeZone } from "../../../core/time/time-zone.js";
import { formatNumber } from "../../../core/units.js";
import { searchChats } from "../../../messages/query/selection.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION, wholeNumber } from "../../options/common.js";
import {
  FILTER_OPTIONS,
  MESSAGES_POSITIONAL,
  SOURCE_OPTIONS,
  warnOfUnreadable,
  withMessages,
} from "../../options/messages.js";
import { note, printJson } from "../../terminal/output.js";
import { printTable } from "../../terminal/table.js";
import { minuteOf } from "../../views/messages.js";

const LONGEST_NAME = 48;

export default defineCommand({
  positionals: MESSAGES_POSITIONAL,
  options: {
    search: { type: "string", describe: "Only conversations with this in a name or an address" },
    person: FILTER_OPTIONS.person,
    limit: { type: "string", describe: "At most this many" },
    ...SOURCE_OPTIONS,
    ...JSON_OPTION,
  },
  details: "The latest conversation comes first. One person's SMS and iMessage threads are one conversation.",
  examples: [
    ["ibackup messages chats", "List the conversations in the newest backup"],
    ["ibackup messages chats --app whatsapp", "List those in WhatsApp"],
    [
      "ibackup messages chats ~/Library/Messages/chat.db --person Mum",
      "List a Mac's conversations with one person",
    ],
  ],
  async run(args) {
    const zone = new TimeZone(args.timezone);
    const limit = wholeNumber(args.limit, "--limit");
    await withMessages(args, async (source) => {
      const chats = searchChats(source.chats({ person: args.person }), args.search ?? "").slice(0, limit);
      if (args.json) printJson(chats);
      else if (chats.length === 0) note("No conversations.");
      else {
        printTable(chats, [
          { title: "NAME", cell: ({ name }) => shortened(name) },
          {
            title: "KIND",
            cell: ({ isGroup, isFiltered }) => (isFiltered ? "filtered" : isGroup ? "group" : "direct"),
          },
          {
            title: "MESSAGES",
            cell: ({ messageCount }) => formatNumber(messageCount),
            alignRight: true,
          },
          { title: "LAST", cell: ({ lastMessageAt }) => minuteOf(lastMessageAt, zone) },
          { title: "ID", cell: ({ id }) => id },
        ]);
      }
      warnOfUnreadable(source);
    });
  },
});

function shortened(name: string): string {
  const letters = [...name];
  return letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : name;
}
