import { extname } from "node:path";
import { Writable } from "node:stream";
import { IbackupError } from "../../../core/errors.js";
import { expandHome } from "../../../core/typed-path.js";
import { formatCount } from "../../../core/units.js";
import { exportMessages, isPartial } from "../../../messages/export/index.js";
import { EXPORT_FORMATS, type ExportFormat, type ExportResult } from "../../../messages/export/types.js";
import { defineCommand } from "../../command.js";
import { OUTCOME } from "../../exit-codes.js";
import { JSON_OPTION } from "../../options/common.js";
import {
  FILTER_OPTIONS,
  MESSAGES_POSITIONAL,
  messageFilter,
  SOURCE_OPTIONS,
  withMessages,
} from "../../options/messages.js";
import { interruptSignal } from "../../terminal/interrupt.js";
import { note, oneLine, print, printable, printJson, warn } from "../../terminal/output.js";
import { ExportProgress } from "../../views/export-progress.js";
import { describeWarning } from "../../views/messages.js";

const SHORT_LIST = 5;

export default defineCommand({
  positionals: MESSAGES_POSITIONAL,
  options: {
    out: {
      type: "string",
      alias: "o",
      demandOption: true,
      describe:
        "A folder; or, except for html, a file name; or, except for html and pdf, - for standard output",
    },
    format: {
      type: "string",
      describe: `${EXPORT_FORMATS.join(", ")} (else the extension of --out, else html)`,
    },
    attachments: {
      type: "boolean",
      default: true,
      describe: "Copy attachments into the folder; --no-attachments skips them",
    },
    convert: {
      type: "boolean",
      describe:
        "Add copies of photos, voice and video for any browser, as html does; --no-convert skips them",
    },
    "convert-heic": {
      type: "boolean",
      describe: "Add copies of only the pictures to a txt, csv or json export",
    },
    browser: {
      type: "string",
      describe: "The Chromium, Chrome or Edge that prints a pdf (else the first found)",
    },
    ...FILTER_OPTIONS,
    ...SOURCE_OPTIONS,
    ...JSON_OPTION,
  },
  details:
    "A folder gets the attachments, and a report of those that are missing; except for html, a file name with an extension gets that one file. Exporting again replaces what an export wrote, deletes nothing and never overwrites another file. The exit code is 3 if something that is there could not be read, or if there is no browser to print a PDF.",
  examples: [
    ["ibackup messages export --out messages", "Write a web site to read offline"],
    ["ibackup messages export --chat Mum --out mum.pdf", "Make a PDF of one conversation"],
    [
      "ibackup messages export 'My iPhone' --chat Mum --since 2025 --out mum.txt",
      "Save a part of one conversation",
    ],
    ["ibackup messages export sms.db --format jsonl --out - | jq .text", "Feed another program"],
  ],
  async run(args) {
    const toStdout = args.out === "-";
    if (toStdout && args.json) {
      throw new IbackupError("INVALID_ARGUMENT", "--json and --out - both want standard output.", {
        hint: "For the messages as JSON, use --format json.",
      });
    }
    const format = (args.format?.trim().toLowerCase() ?? formatOf(args.out)) as ExportFormat;
    const filter = messageFilter(args);
    const progress = new ExportProgress();
    let cautions: unknown[] = [];
    const result = await withMessages(args, (source) => {
      cautions = source.cautions();
      return exportMessages(source, {
        format,
        out: toStdout ? harmlessStdout() : expandHome(args.out),
        filter,
        timeZone: args.timezone,
        attachments: args.attachments,
        convert: args.convert,
        convertHeic: args["convert-heic"],
        browser: args.browser === undefined ? undefined : expandHome(args.browser),
        signal: interruptSignal(),
        onProgress: toStdout ? undefined : progress.update,
      });
    }).finally(() => progress.stop());
    if (args.json) printJson(result);
    const unread = result.warnings.filter((warning) => !cautions.includes(warning));
    if (!args.json) printResult({ ...result, warnings: unread }, format);
    return isPartial(result) ? OUTCOME.partial : undefined;
  },
});

function formatOf(out: string): ExportFormat {
  const extension = extname(out).toLowerCase();
  if (!/^\.(docx?|xlsx?|zip)$/.test(extension))
    return EXPORT_FORMATS.find((format) => extension === `.${format}`) ?? "html";
  throw new IbackupError("INVALID_ARGUMENT", `There is no ${extension} export.`, {
    hint: "For a document, export pdf. For a spreadsheet, export csv.",
  });
}

/** Escapes control characters, which leaves JSON with the same meaning, and keeps CSV's line ends. */
function harmlessStdout(): Writable {
  return new Writable({
    decodeStrings: false,
    write(text: string, _, done) {
      process.stdout.write(text.split("\r\n").map(printable).join("\r\n"), () => done());
    },
  });
}

function printResult(result: ExportResult, format: ExportFormat): void {
  const { path, reportPath, missingAttachments, warnings, earlierFiles } = result;
  const say = path === null ? note : print;
  const files = result.attachments > 0 ? `, with ${formatCount(result.attachments, "attachment")}` : "";
  say(
    `Exported ${formatCount(result.messages, "message")} in ${formatCount(result.chats, "conversation")}${files}. Times are in ${format.startsWith("json") ? "UTC" : result.timeZone}.`,
  );
  if (result.converted > 0)
    say(
      `${formatCount(result.converted, "attachment has", "attachments have")} a copy that any browser can show or play.`,
    );
  const noBrowser = warnings.find(({ kind }) => kind === "no-browser");
  if (path) say(format === "html" || noBrowser ? `Open ${path}` : `Saved to ${path}`);

  const list = (heading: string, lines: string[], where = "`ibackup messages stats --all`"): void => {
    if (lines.length === 0) return;
    warn(heading);
    for (const line of lines.slice(0, SHORT_LIST)) note(`  ${oneLine(line)}`);
    if (lines.length > SHORT_LIST)
      note(`  and ${formatCount(lines.length - SHORT_LIST, "other")}; ${reportPath ?? where} lists all.`);
  };
  list(
    `${formatCount(missingAttachments.length, "attachment is", "attachments are")} missing:`,
    missingAttachments.map(({ name, explanation }) => `${name}: ${explanation}`),
  );
  const unconverted = warnings.filter(({ kind }) => kind === "unconverted-attachment");
  const unprinted = warnings.filter(({ kind }) => kind.startsWith("unprinted-"));
  const unread = warnings.filter(({ kind }) => !/^(unconverted-|unprinted-|no-browser)/.test(kind));
  list(`${formatCount(unread.length, "thing")} could not be read:`, unread.map(describeWarning));
  list(
    `${formatCount(unconverted.length, "file is", "files are")} there only as sent, and may not show or play in every browser:`,
    unconverted.map(({ reason }) => reason),
    "--json",
  );
  list(
    "Not everything could be printed:",
    unprinted.map(({ reason }) => reason),
    "--json",
  );
  if (earlierFiles > 0)
    note(`The folder also holds ${formatCount(earlierFiles, "file")} from earlier exports.`);
  if (noBrowser) warn(noBrowser.reason);
}
