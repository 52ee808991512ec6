import { describeMessage, describeQuote, describeReaction } from "../model/describe.js";
import { attachmentsIn } from "../model/files.js";
import type { Message } from "../model/index.js";
import type { Conversation, ExportJob } from "./job.js";
import { describeMembers, earlierVersions, excerpt, FILTERED, notesOn, plainLines } from "./notes.js";
import type { ExportFolder } from "./output/folder.js";
import type { Sink } from "./output/sink.js";

const QUOTE_LENGTH = 60;

/** Every conversation, one after the other. */
export async function writeText(job: ExportJob, sink: Sink): Promise<void> {
  await sink.write(heading(job));
  for await (const conversation of job.conversations()) await writeConversation(job, conversation, sink);
}

/** A file for each conversation. */
export async function writeTextFiles(job: ExportJob, folder: ExportFolder): Promise<void> {
  const pathOf = (chatId: string): string => `${job.fileNameOf(chatId)}.txt`;
  for (const chatId of job.chats.keys()) folder.check(pathOf(chatId));
  for await (const conversation of job.conversations()) {
    await folder.write(pathOf(conversation.chat.id), (draft) => {
      draft.write(heading(job));
      return writeConversation(job, conversation, draft);
    });
  }
}

function heading(job: ExportJob): string {
  return `Messages exported by ibackup. Times are in ${job.timeZone.name}.\n`;
}

async function writeConversation(job: ExportJob, { chat, batches }: Conversation, sink: Sink): Promise<void> {
  const members = describeMembers(chat);
  const title = members && members !== chat.name ? `${chat.name} (${members})` : chat.name;
  await sink.write(`\n=== ${plainLines(title).join(" ")} ===\n${chat.isFiltered ? `(${FILTERED})\n` : ""}`);
  const quotes = new Map<string, string>();
  for await (const batch of batches)
    await sink.write(batch.map((message) => entry(job, message, quotes)).join(""));
}

/** Only the first line starts at the margin, so that no text can pass for another message. */
function entry(job: ExportJob, message: Message, quotes: Map<string, string>): string {
  const { guid, sentAt, senderName, service, replyTo, replyCount, reactions } = message;
  const when = (moment: string | null): string => (moment ? job.timeZone.format(moment) : "Unknown date");
  const text = describeMessage(message);
  if (replyCount > 0) quotes.set(guid, `${senderName}: ${excerpt(message, QUOTE_LENGTH)}`);
  const remarks = [
    ...earlierVersions(message).map((edit) => `Earlier version, ${when(edit.editedAt)}: ${edit.text}`),
    ...attachmentsIn(message).flatMap((attachment) => {
      const [copy, absence] = [job.copyOf(attachment), job.absenceOf(attachment)];
      return copy ? `File: ${copy.exportedPath}` : absence ? `${attachment.name} is missing: ${absence}` : [];
    }),
    ...(reactions.length > 0 ? [`Reactions: ${reactions.map(describeReaction).join(", ")}`] : []),
    ...notesOn(message),
  ];
  const answered = quotes.get(replyTo ?? "") ?? (message.quote && describeQuote(message.quote));
  const body = [
    ...(replyTo || answered ? [`(Reply to ${answered ?? "an earlier message"})`] : []),
    text,
    ...remarks.map((remark) => `(${remark})`),
  ];
  const sender = plainLines(service && service !== "iMessage" ? `${senderName} (${service})` : senderName);
  return `\n${when(sentAt)}  ${sender.join(" ")}\n  ${plainLines(body.join("\n")).join("\n  ")}\n`;
}
