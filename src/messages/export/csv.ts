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
/** Also after blanks, which some spreadsheets trim first. */
const FORMULA = /^(?:[\t\r]|[\s\0]*[-=+@\uFF0D\uFF1D\uFF0B\uFF20])/;

/** A row for each message in order of time, as Excel wants it: a BOM, CRLF, and no formulas. */
export async function writeCsv(job: ExportJob, sink: Sink): Promise<void> {
  const { stringify } = await import("csv-stringify/sync");
  const options = { record_delimiter: "windows", quoted: true } as const;
  await sink.write(stringify([[...COLUMNS]], { ...options, bom: true }));
  for await (const batch of job.messages()) {
    const rows = batch.flatMap((message) => fitCells(toRow(job, message)));
    const cells = rows.map((row) => COLUMNS.map((column) => asText(row[column] ?? "")));
    await sink.write(stringify(cells, options));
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

function asText(cell: string): string {
  return FORMULA.test(cell) ? `'${cell}` : cell;
}
