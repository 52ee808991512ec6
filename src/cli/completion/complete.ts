import { foldName } from "../../core/text.js";
import { oneLine, printVerbatim } from "../terminal/output.js";
import { candidatesFor } from "./candidates.js";

/** Answers a completion script. `line` is the command line up to the cursor, and `replaced` what bash will replace. */
export async function complete([shell, line = "", replaced = ""]: readonly string[]): Promise<void> {
  const { words, quote } = splitLine(line, shell === "fish");
  const last = words.pop() ?? "";
  const [, option, typed = last] = /^(--[^=]+)=(.*)$/s.exec(last) ?? [];
  const { files, candidates } = await candidatesFor([...words.slice(1), ...(option ? [option] : [])], typed);
  const fitting = [...new Map(candidates)].filter(
    ([word]) => word === oneLine(word) && foldName(word).startsWith(foldName(typed)),
  );
  const lines =
    shell === "bash"
      ? forBash(
          fitting.map(([word]) => word),
          typed,
          replaced,
          quote,
        )
      : fitting.map(([word, meaning]) => (meaning ? `${word}\t${oneLine(meaning)}` : word));
  printVerbatim([files ? "files" : "words", ...lines].join("\n"));
}

/** Bash inserts a word as it is, and replaces only what follows an @ or a colon. The open quote comes first. */
function forBash(words: string[], typed: string, replaced: string, quote: string): string[] {
  const kept = typed.length - (splitLine(quote + replaced).words.at(-1) ?? "").length;
  const escaped = (word: string): string =>
    quote === "'"
      ? word.replaceAll("'", "'\\''")
      : quote
        ? word.replace(/["$`\\]/g, "\\$&").replaceAll("!", `"'!'"`)
        : word;
  return [quote, ...words.map((word) => escaped(word.slice(Math.max(0, kept))))];
}

/** Splits as shells do. The last word is the one being typed, and `quote` is the one that it leaves open. */
function splitLine(line: string, escapesInSingleQuotes = false): { words: string[]; quote: string } {
  const words: string[] = [];
  let word: string | undefined;
  let quote = "";
  let isEscaped = false;
  for (const character of line) {
    if (isEscaped) [word, isEscaped] = [(word ?? "") + character, false];
    else if (character === "\\" && (escapesInSingleQuotes || quote !== "'")) isEscaped = true;
    else if (character === quote) quote = "";
    else if (!quote && `"'`.includes(character)) [quote, word] = [character, word ?? ""];
    else if (quote || !" \t\n".includes(character)) word = (word ?? "") + character;
    else if (word !== undefined) {
      words.push(word);
      word = undefined;
    }
  }
  return { words: [...words, word ?? ""], quote };
}
