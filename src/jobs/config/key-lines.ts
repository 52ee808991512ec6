/** Keys are the same in any letter case, and with `_` or `-`. */
export const normaliseKey = (key: string): string =>
  key
    .replace(/(?<=[a-z])(?=[A-Z])/g, "-")
    .toLowerCase()
    .replaceAll("_", "-");

const KEY = String.raw`(?:[\w-]+|"[^"]*"|'[^']*')`;
const DOTTED = String.raw`${KEY}(?:\s*\.\s*${KEY})*`;
export const TABLE = new RegExp(String.raw`^\s*\[\[?\s*(${DOTTED})\s*\]`);
export const ASSIGNMENT = new RegExp(String.raw`^\s*(${DOTTED})\s*=`);

export const splitKey = (dotted: string): string[] =>
  (dotted.match(new RegExp(KEY, "g")) ?? []).map((key) => key.replace(/^["']|["']$/g, ""));

/** The line on which a key of a TOML text is set, which the parser does not tell. */
export function lineOfKey(text: string, path: readonly string[]): number {
  let table: string[] = [];
  let best = { line: 1, depth: 0 };
  for (const [index, line] of text.split("\n").entries()) {
    const header = TABLE.exec(line)?.[1];
    if (header !== undefined) table = splitKey(header);
    const assigned = ASSIGNMENT.exec(line)?.[1];
    const keys = assigned === undefined ? table : [...table, ...splitKey(assigned)];
    // A key inside an inline table is found by the line that opens the table.
    const depth = Math.min(keys.length, path.length);
    if (depth > best.depth && path.slice(0, depth).every((key, i) => key === keys[i]))
      best = { line: index + 1, depth };
  }
  return best.line;
}
