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

/** The known key that is closest to a mistyped one, if any is close. */
export function closestKey(key: string, known: readonly string[]): string | undefined {
  const ranked = known
    .map((name) => ({ name, distance: editDistance(key, name) }))
    .sort((a, b) => a.distance - b.distance);
  return ranked[0] && ranked[0].distance <= Math.max(2, key.length / 3) ? ranked[0].name : undefined;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (const [i, letter] of [...a].entries()) {
    const next = [i + 1];
    for (const [j, other] of [...b].entries()) {
      next.push(
        Math.min((next[j] ?? 0) + 1, (row[j + 1] ?? 0) + 1, (row[j] ?? 0) + (letter === other ? 0 : 1)),
      );
    }
    row = next;
  }
  return row.at(-1) ?? 0;
}
