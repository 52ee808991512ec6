import { formatCount } from "../../core/units.js";
import type { ExportJob } from "./job.js";
import { plainLines } from "./notes.js";

export const REPORT_NAME = "_report.txt";

/** What an export holds, and everything that it lacks. */
export function composeReport(job: ExportJob): string {
  const { counts, exportedChatIds, missing, timeZone } = job;
  const warnings = job.warnings();
  const lines = [
    `ibackup exported ${formatCount(counts.messages, "message")} in ${formatCount(exportedChatIds.size, "conversation")}, with ${formatCount(counts.attachments, "attachment")}.`,
    `Times are in ${timeZone.name}.`,
    "",
    `Missing attachments: ${missing.length}`,
    ...missing.map(({ sentAt, chatId, name, explanation }) => {
      const when = sentAt ? timeZone.format(sentAt) : "Unknown date";
      return `  ${when}  ${job.chats.get(chatId)?.name ?? chatId}  ${name}: ${explanation}`;
    }),
    "",
    `Warnings: ${warnings.length}`,
    ...warnings.map(
      ({ messageGuid, reason }) => `  ${reason}${messageGuid ? ` (message ${messageGuid})` : ""}`,
    ),
  ];
  return lines.map((line) => `${plainLines(line).join(" ")}\n`).join("");
}
