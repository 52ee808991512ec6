import { attachmentsIn, previewsIn } from "../model/files.js";
import type { Attachment, Message } from "../model/index.js";
import type { ExportJob } from "./job.js";
import type { Sink } from "./output/sink.js";

/** One tree, written as it is read: so a chat's totals follow its messages, and the warnings come last. */
export async function writeJson(job: ExportJob, sink: Sink): Promise<void> {
  const { source, timeZone, filter } = job;
  const about = {
    generator: "ibackup",
    formatVersion: 1,
    timeZone: timeZone.name,
    ownerName: source.ownerName,
  };
  await sink.write(`{${fields(about)},"chats":[`);
  const orphanedMessages: string[] = [];
  let separator = "";
  for await (const { chat, batches } of job.conversations()) {
    const { id, name, isGroup, isFiltered, participants, formerParticipants } = chat;
    await sink.write(
      `${separator}\n{${fields({ id, name, isGroup, isFiltered, participants, formerParticipants })},"messages":[`,
    );
    let messageCount = 0;
    let firstMessageAt: string | null = null;
    let lastMessageAt: string | null = null;
    for await (const batch of batches) {
      await sink.write(
        `${messageCount > 0 ? "," : ""}\n${batch.map((message) => messageJson(job, message)).join(",\n")}`,
      );
      for (const { guid, sentAt, flags } of batch) {
        messageCount++;
        firstMessageAt ??= sentAt;
        lastMessageAt = sentAt;
        if (flags.includes("orphaned")) orphanedMessages.push(guid);
      }
    }
    await sink.write(`\n],${fields({ messageCount, firstMessageAt, lastMessageAt })}}`);
    separator = ",";
  }
  // These reactions belong to no conversation, so a filtered export would give away what it leaves out.
  const isFiltered = Object.values(filter).some((condition) => condition !== undefined);
  const orphans = { messages: orphanedMessages, reactions: isFiltered ? [] : source.orphanedReactions() };
  await sink.write(
    `\n],\n${fields({ orphans, missingAttachments: job.missing, warnings: job.warnings() })}}\n`,
  );
}

/** A message on each line, in order of time. */
export async function writeJsonLines(job: ExportJob, sink: Sink): Promise<void> {
  for await (const batch of job.messages()) {
    await sink.write(batch.map((message) => `${messageJson(job, message)}\n`).join(""));
  }
}

/** A message, with the paths of the attachments that were copied. */
function messageJson(job: ExportJob, message: Message): string {
  if (attachmentsIn(message).length + previewsIn(message).length === 0) return JSON.stringify(message);
  return JSON.stringify(message, (_, value: Attachment) => {
    const copy = job.copyOf(value);
    return copy ? { ...value, ...copy } : value;
  });
}

function fields(object: object): string {
  return JSON.stringify(object).slice(1, -1);
}
