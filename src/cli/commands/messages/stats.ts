import { TimeZone } from "../../../core/time/time-zone.js";
import { formatBytes, formatNumber } from "../../../core/units.js";
import { MISSING_REASONS } from "../../../messages/model/describe.js";
import type { MessageStats } from "../../../messages/model/index.js";
import { collectStats } from "../../../messages/query/stats.js";
import { defineCommand } from "../../command.js";
import { JSON_OPTION } from "../../options/common.js";
import {
  FILTER_OPTIONS,
  MESSAGES_POSITIONAL,
  messageFilter,
  SOURCE_OPTIONS,
  withMessages,
} from "../../options/messages.js";
import { oneLine, print, printJson } from "../../terminal/output.js";
import { printFields } from "../../terminal/table.js";
import { describeWarning, minuteOf } from "../../views/messages.js";

const SHORT_LIST = 10;

export default defineCommand({
  positionals: MESSAGES_POSITIONAL,
  options: {
    all: {
      type: "boolean",
      describe: `List every missing file and warning, not just the first ${SHORT_LIST}`,
    },
    ...FILTER_OPTIONS,
    ...SOURCE_OPTIONS,
    ...JSON_OPTION,
  },
  details:
    "Reads every message and looks for every attachment. Orphaned messages are those that the database files under no conversation; they are shown in the likeliest one.",
  examples: [
    ["ibackup messages stats", "See whether a backup has all the messages and files"],
    ["ibackup messages stats 'My iPhone' --chat Mum --all", "List all that is missing from one conversation"],
  ],
  async run(args) {
    const zone = new TimeZone(args.timezone);
    const filter = messageFilter(args);
    const stats = await withMessages(args, (source) => collectStats(source, filter));
    if (args.json) return printJson(stats);
    printCounts(stats, zone);
    const most = args.all ? Number.POSITIVE_INFINITY : SHORT_LIST;
    printList(
      "Missing files",
      stats.missingAttachments.map(
        ({ name, missing }) => `${name}: ${MISSING_REASONS[missing ?? "not-found"]}`,
      ),
      most,
    );
    printList("Warnings", stats.warnings.map(describeWarning), most);
  },
});

function printCounts(stats: MessageStats, zone: TimeZone): void {
  const { firstMessageAt, lastMessageAt, kept } = stats;
  printFields([
    ["Conversations", formatNumber(stats.chats)],
    [
      "Messages",
      `${formatNumber(stats.messages)} (${formatNumber(stats.sent)} sent, ${formatNumber(stats.received)} received)`,
    ],
    [
      "Dates",
      firstMessageAt &&
        `${minuteOf(firstMessageAt, zone)} to ${minuteOf(lastMessageAt, zone)} (${zone.name})`,
    ],
    [
      "Services",
      Object.entries(stats.services)
        .map(([name, count]) => `${name} ${formatNumber(count)}`)
        .join(", ") || null,
    ],
    ["Reactions", formatNumber(stats.reactions)],
    ["Edited", formatNumber(stats.edited)],
    ["Unsent", formatNumber(stats.unsent)],
    ["Recently deleted", formatNumber(stats.recentlyDeleted)],
    ["No longer on the phone", stats.gone > 0 ? formatNumber(stats.gone) : null],
    ["Orphaned messages", formatNumber(stats.orphanedMessages)],
    ["Orphaned reactions", formatNumber(stats.orphanedReactions)],
    ["Undecodable messages", formatNumber(stats.damagedMessages)],
    ["Of an unknown kind", stats.unknownMessages > 0 ? formatNumber(stats.unknownMessages) : null],
    ["Attachments", `${formatNumber(stats.attachments)} (${formatBytes(stats.attachmentBytes)})`],
    [
      "Kept by the index",
      kept.files > 0
        ? `${formatNumber(kept.files)} (${formatBytes(kept.bytes)}, of which ${formatBytes(kept.ownBytes)} in no backup)`
        : null,
    ],
    ["Missing files", formatNumber(stats.missingAttachments.length)],
  ]);
}

function printList(title: string, lines: readonly string[], most: number): void {
  if (lines.length === 0) return;
  print(`\n${title}:`);
  for (const line of lines.slice(0, most)) print(`  ${oneLine(line)}`);
  if (lines.length > most) print(`  and ${formatNumber(lines.length - most)} more; --all lists them.`);
}
