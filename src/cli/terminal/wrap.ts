import { createRequire } from "node:module";

/** A command between backticks counts as one word, so that it can be pasted. */
const WORDS = / *(?:`[^`]*`|[^ ])+/g;
/** So does a path that ends the line, as after "Saved to", although it may have spaces. */
const LAST_PATH = / (?:\/|[A-Z]:\\)(?:(?![.,:;] )[^`])*[^.`]$/;
/** What the later lines of a paragraph line up with: its indent, a bullet, or a label and its padding. */
const LEAD = /^ *(?:- |\S{1,10} {2,})?/;

/** Latin letters and punctuation, as in most names, for which nothing need be loaded. */
const ONE_COLUMN_EACH = /^[ -~\u00AE-\u02FF\u2010-\u2027]*$/;
/** Direction marks and the like, which the package would count. It needs the joiner to know an emoji. */
const INVISIBLE = /[^\P{Cf}\u200D]/gu;

let measure: typeof import("fast-string-width") | undefined;

/** In terminal columns. */
export function widthOf(text: string): number {
  if (ONE_COLUMN_EACH.test(text)) return text.length;
  measure ??= createRequire(import.meta.url)("fast-string-width") as NonNullable<typeof measure>;
  return measure.default(text.replace(INVISIBLE, ""), { tabWidth: 1 });
}

/** Files and pipes have no width, so that a line stays one line for grep. */
export const columnsOf = (stream: NodeJS.WriteStream): number =>
  stream.isTTY ? stream.columns || 80 : Number.POSITIVE_INFINITY;

/** Breaks one line between words. A word that is too long, such as a path, stays whole. */
export function wrap(text: string, columns: number, lead = LEAD.exec(text)?.[0] ?? ""): string[] {
  if (text.length * 2 <= columns || widthOf(text) <= columns) return [text];
  const lines: string[] = [];
  const body = text.slice(lead.length);
  const [path] = LAST_PATH.exec(body) ?? [];
  const words = (body.slice(0, path ? -path.length : undefined).match(WORDS) ?? []).flatMap((word) =>
    widthOf(lead + word) > columns ? (word.match(/ *[^ ]+/g) ?? []) : word,
  );
  if (path) words.push(path);
  let line = lead + (words.shift() ?? "");
  for (const word of words) {
    if (widthOf(line + word) <= columns) line += word;
    else {
      lines.push(line);
      line = " ".repeat(widthOf(lead)) + word.trimStart();
    }
  }
  return [...lines, line];
}
