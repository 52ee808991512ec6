// Where each setting stands in a TOML text, which the parser does not tell.
import { parse } from "smol-toml";

/** Keys are the same in any letter case, and with `_` or `-`. */
export const normaliseKey = (key: string): string =>
  key
    .replace(/(?<=[a-z])(?=[A-Z])/g, "-")
    .toLowerCase()
    .replaceAll("_", "-");

const KEY = String.raw`(?:[\w-]+|"[^"]*"|'[^']*')`;
const DOTTED = String.raw`${KEY}(?:\s*\.\s*${KEY})*`;
const TABLE = new RegExp(String.raw`^\s*\[\[?\s*(${DOTTED})\s*\]`);
const ASSIGNMENT = new RegExp(String.raw`^\s*(${DOTTED})\s*=`);

const splitKey = (dotted: string): string[] =>
  (dotted.match(new RegExp(KEY, "g")) ?? []).map((key) => key.replace(/^["']|["']$/g, ""));

/** A table's header or an assignment. All positions are offsets in the text. */
export interface Statement {
  /** The whole path, from the top of the file. */
  keys: string[];
  /** The header that it stands under, or is. */
  table: string[];
  start: number;
  /** After its last line's end. */
  end: number;
  /** Of an assignment: without the spaces and the comment around it. */
  value?: { start: number; end: number };
}

/** The text must be valid TOML, and end with a newline. */
export function statementsOf(text: string): Statement[] {
  const statements: Statement[] = [];
  const lineEnd = (from: number): number => text.indexOf("\n", from) + 1;
  let table: string[] = [];
  for (let start = 0, end = 0; start < text.length; start = end) {
    end = lineEnd(start);
    const line = text.slice(start, end);
    const header = TABLE.exec(line)?.[1];
    const [lead = "", key] = ASSIGNMENT.exec(line) ?? [];
    if (header !== undefined) {
      table = splitKey(header);
      statements.push({ keys: table, table, start, end });
    } else if (key !== undefined) {
      const from = start + lead.length + line.slice(lead.length).search(/[^ \t]/);
      const to = endOfValue(text, from);
      end = lineEnd(to);
      statements.push({
        keys: [...table, ...splitKey(key)],
        table,
        start,
        end,
        value: { start: from, end: to },
      });
    }
  }
  return statements;
}

/** The first comment or line end before which the value is whole; others are inside it. */
function endOfValue(text: string, from: number): number {
  for (const { index } of text.slice(from).matchAll(/[ \t]*(?:#|\r?\n)/g)) {
    try {
      parse(`key = ${text.slice(from, from + index)}`);
      return from + index;
    } catch {}
  }
  return text.length - 1;
}

/** The line on which a key is set. One inside an inline table is found by the line that opens the table. */
export function lineOfKey(text: string, path: readonly string[]): number {
  let best = { start: 0, depth: 0 };
  for (const { keys, start } of statementsOf(`${text}\n`)) {
    const depth = Math.min(keys.length, path.length);
    if (depth > best.depth && path.slice(0, depth).every((key, i) => key === keys[i]))
      best = { start, depth };
  }
  return text.slice(0, best.start).split("\n").length;
}
