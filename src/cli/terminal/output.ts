import { once } from "node:events";
import { columnsOf, wrap } from "./wrap.js";

/** Control characters other than tab and newline, and the marks that reorder the text after them. */
const UNSAFE = /[^\P{Cc}\t\n]|[\u202A-\u202E\u2066-\u2069]/gu;

const escapeCharacter = (character: string): string =>
  `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Makes text from a phone or a backup harmless to a terminal. */
export function printable(text: string): string {
  return text.replace(UNSAFE, escapeCharacter);
}

/** As `printable`, for a name or a cell that must stay on its line. */
export function oneLine(text: string): string {
  return printable(text.replace(/\r\n|[\t\n\r]/g, " "));
}

/** A result, on standard output. On a terminal one line wraps; several are a document, and stay as they are. */
export function print(text = ""): void {
  printVerbatim(text.includes("\n") ? text : wrap(printable(text), columnsOf(process.stdout)).join("\n"));
}

/** For what is copied or parsed, and so must never wrap. */
export function printVerbatim(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

/** Progress or advice, on standard error. */
export function note(text = ""): void {
  const lines = printable(text).split("\n");
  toStandardError(lines.flatMap((line) => wrap(line, columnsOf(process.stderr))).join("\n"));
}

/** A command to paste, on standard error. */
export function noteCommand(line: string): void {
  toStandardError(`  ${oneLine(line)}`);
}

function toStandardError(text: string): void {
  const clearProgress = process.stderr.isTTY ? "\r\x1b[K" : "";
  process.stderr.write(`${clearProgress}${text}\n`);
}

export function warn(text: string): void {
  note(`Warning: ${text}`);
}

/** Dates become ISO 8601 in UTC, data base64 and integers beyond 2^53 strings. */
export function toJson(value: unknown, indent?: number): string {
  return JSON.stringify(
    value,
    function (this: Record<string, unknown>, key: string, item: unknown): unknown {
      const original = this[key];
      if (Buffer.isBuffer(original)) return original.toString("base64");
      return typeof item === "bigint" ? item.toString() : item;
    },
    indent,
  );
}

export function printJson(value: unknown): void {
  printVerbatim(toJson(value, 2));
}

/** One event of a running job. */
export function printJsonLine(value: unknown): void {
  printVerbatim(toJson(value));
}

/** Prints any number of lines without collecting them, waiting for a slow reader. Only `prose` wraps. */
export async function printLines(
  lines: Iterable<string> | AsyncIterable<string>,
  { prose = false } = {},
): Promise<void> {
  const columns = columnsOf(process.stdout);
  const wraps = prose && process.stdout.isTTY;
  let pending = "";
  for await (const line of lines) {
    pending += `${wraps ? wrap(printable(line), columns).join("\n") : printable(line)}\n`;
    if (pending.length < 65_536) continue;
    if (process.stdout.write(pending)) await new Promise(setImmediate);
    else await outputTaken();
    pending = "";
  }
  process.stdout.write(pending);
}

/** A moment in this computer's time zone, for people: "2026-03-01 18:05". */
export function formatDate(date: Date): string {
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 16).replace("T", " ");
}

/** A command's result: one JSON value with `--json`, else what `printText` prints. */
export function printResult(json: boolean | undefined, result: unknown, printText: () => void): void {
  if (json) printJson(result);
  else printText();
}

/** Waits while a slow reader of standard output catches up. One that has gone is dealt with in `main`. */
export async function outputTaken(): Promise<void> {
  if (process.stdout.writableNeedDrain) await once(process.stdout, "drain").catch(() => {});
}
