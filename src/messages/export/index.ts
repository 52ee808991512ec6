import { statSync } from "node:fs";
import { join, resolve } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import { toIbackupError } from "../../core/system-errors.js";
import type { MessageView } from "../query/view.js";
import { writeCsv } from "./csv.js";
import { INDEX_NAME, writeSite } from "./html/site.js";
import { ExportJob } from "./job.js";
import { writeJson, writeJsonLines } from "./json.js";
import { ExportFolder } from "./output/folder.js";
import { writeSingleFile } from "./output/single-file.js";
import { streamSink } from "./output/sink.js";
import { composeReport, REPORT_NAME } from "./report.js";
import { writeText, writeTextFiles } from "./txt.js";
import { EXPORT_FORMATS, type ExportOptions, type ExportResult } from "./types.js";

const WRITERS = { txt: writeText, csv: writeCsv, json: writeJson, jsonl: writeJsonLines } as const;

/** Writes messages in flat memory. What cannot be read is listed in the result, and never ends the export. */
export async function exportMessages(source: MessageView, options: ExportOptions): Promise<ExportResult> {
  const { format, out } = options;
  checkOptions(options);
  try {
    if (format === "html" || format === "pdf") {
      if (typeof out !== "string")
        throw format === "html"
          ? invalid(
              "An HTML export is a folder of pages, so it cannot be streamed.",
              "Name a folder, or choose another format.",
            )
          : invalid("A PDF cannot be streamed.", "Name a file or a folder, or choose another format.");
      if (format === "pdf") return await exportPdf(source, options, out);
      return await intoFolder(source, options, out, (job, folder) =>
        writeSite(job, folder).then(() => INDEX_NAME),
      );
    }
    if (typeof out === "string" && namesFolder(out))
      return await intoFolder(source, options, out, (job, folder) => fillFolder(job, format, folder));
    const job = new ExportJob(source, options, undefined);
    const write = WRITERS[format].bind(undefined, job);
    if (typeof out === "string") await writeSingleFile(resolve(out), write);
    else await write(streamSink(out));
    return { ...summarise(job), path: typeof out === "string" ? resolve(out) : null };
  } catch (error) {
    throw toIbackupError(error);
  }
}

/** Whether something that is there could not be read or printed. */
export function isPartial({ missingAttachments, warnings }: ExportResult): boolean {
  return (
    missingAttachments.some(({ reason }) => reason === "unreadable") ||
    warnings.some(({ kind }) => ["damaged-database", "unprinted-picture", "no-browser"].includes(kind))
  );
}

function checkOptions({ format, out }: ExportOptions): void {
  if (!EXPORT_FORMATS.includes(format)) {
    throw invalid(`"${format}" is not an export format.`, `Choose one of ${EXPORT_FORMATS.join(", ")}.`);
  }
  if (!out) throw invalid("The export has no place to go.", "Name a folder or a file.");
}

/** A path that is not there yet is a file if it ends in an extension. */
function namesFolder(path: string): boolean {
  return ifPresent(() => statSync(path))?.isDirectory() ?? !/[^/\\]\.[a-z][a-z0-9]{0,5}$/i.test(path);
}

/** `fill` gives the path of what to open. */
async function intoFolder(
  source: MessageView,
  options: ExportOptions,
  out: string,
  fill: (job: ExportJob, folder: ExportFolder) => Promise<string>,
): Promise<ExportResult> {
  const folder = new ExportFolder(resolve(out));
  const job = new ExportJob(source, options, folder);
  folder.check(REPORT_NAME);
  const path = join(folder.root, await fill(job, folder));
  await folder.save(REPORT_NAME, composeReport(job));
  const reportPath = join(folder.root, REPORT_NAME);
  return { ...summarise(job), path, reportPath, earlierFiles: folder.countEarlierFiles() };
}

async function exportPdf(source: MessageView, options: ExportOptions, out: string): Promise<ExportResult> {
  const { findBrowser, standInFor, writePdf, writePdfFiles, writePrintablePage } = await import(
    "./pdf/index.js"
  );
  const browser = findBrowser(options.browser);
  if (namesFolder(out))
    return intoFolder(source, options, out, (job, folder) => writePdfFiles(job, folder, browser));
  if (!browser) return intoFolder(source, options, standInFor(out), writePrintablePage);
  const job = await writePdf(
    resolve(out),
    browser,
    (folder) => new ExportJob(source, options, folder, false),
  );
  return { ...summarise(job), path: resolve(out), attachments: 0, converted: 0 };
}

async function fillFolder(
  job: ExportJob,
  format: keyof typeof WRITERS,
  folder: ExportFolder,
): Promise<string> {
  if (format === "txt") {
    await writeTextFiles(job, folder);
    return "";
  }
  await folder.write(`messages.${format}`, (draft) => WRITERS[format](job, draft));
  return `messages.${format}`;
}

function summarise(job: ExportJob): ExportResult {
  return {
    path: null,
    reportPath: null,
    timeZone: job.timeZone.name,
    chats: job.exportedChatIds.size,
    ...job.counts,
    missingAttachments: job.missing,
    warnings: job.warnings(),
    earlierFiles: 0,
  };
}

function invalid(message: string, hint: string): IbackupError {
  return new IbackupError("INVALID_ARGUMENT", message, { hint });
}
