import { csvLines } from "../../core/csv.js";
import { describeMessage, describeReaction } from "../model/describe.js";
import { attachmentsIn } from "../model/files.js";
import type { Message } from "../model/index.js";
import type { ExportJob } from "./job.js";
import { earlierVersions, notesOn } from "./notes.js";
import type { Sink } from "./output/sink.js";

const COLUMNS = [
  "Conversation",
  "Date",
  "Time zone",
  "Direction",
  "Sender",
  "Address",
  "Service",
  "Text",
  "Attachments",
  "Reactions",
  "Earlier versions",
  "Notes",
  "Reply to",
  "GUID",
  "Conversation ID",
] as const;
type Row = Record<(typeof COLUMNS)[number], string | null>;

/** Excel holds 32,767 characters in a cell, and spills the rest into a broken row. */
const CELL_LIMIT = 32_000;
const CELL_PIECES = /.{1,16000}/gsu;

/** A row for each message in order of time. */
export async function writeCsv(job: ExportJob, sink: Sink): Promise<void> {
  await sink.write(await csvLines([COLUMNS], { isStart: true }));
  for await (const batch of job.messages()) {
    const rows = batch.flatMap((message) => fitCells(toRow(job, message)));
    await sink.write(await csvLines(rows.map((row) => COLUMNS.map((column) => row[column] ?? ""))));
  }
}

function toRow(job: ExportJob, message: Message): Row {
  const files = attachmentsIn(message).map((attachment) => {
    const absence = job.absenceOf(attachment);
    return absence
      ? `${attachment.name} (missing: ${absence})`
      : (job.copyOf(attachment)?.exportedPath ?? attachment.name);
  });
  return {
    Conversation: job.chats.get(message.chatId)?.name ?? message.chatId,
    Date: message.sentAt && job.timeZone.format(message.sentAt),
    "Time zone": job.timeZone.name,
    Direction: message.isFromMe ? "Sent" : "Received",
    Sender: message.senderName,
    Address: message.sender,
    Service: message.service,
    Text: describeMessage(message),
    Attachments: files.join("\n"),
    Reactions: message.reactions.map(describeReaction).join("\n"),
    "Earlier versions": earlierVersions(message)
      .map((edit) => edit.text)
      .join("\n"),
    Notes: notesOn(message).join("\n"),
    "Reply to": message.replyTo,
    GUID: message.guid,
    "Conversation ID": message.chatId,
  };
}

/** Continues the cells that are too long in further rows. */
function fitCells(row: Row): Row[] {
  const rows = [row];
  for (const column of COLUMNS) {
    const cell = row[column];
    if (!cell || cell.length <= CELL_LIMIT) continue;
    cell.match(CELL_PIECES)?.forEach((piece, i) => {
      rows[i] ??= {
        ...row,
        Text: "",
        Attachments: "",
        Reactions: "",
        "Earlier versions": "",
        Notes: "Continued",
      };
      rows[i][column] = piece;
    });
  }
  return rows;
}
