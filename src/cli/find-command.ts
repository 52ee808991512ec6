import { CATALOG, type Catalog, loadCommand } from "./catalog.js";
import type { Command, Parameter } from "./command.js";

export interface Found {
  words: string[];
  summary: string;
  /** Present if the words are not a whole command yet. */
  catalog?: Catalog | undefined;
  /** The other arguments, in their order. */
  rest: string[];
}

const SUMMARY = "Back up iPhones, keep their history, and get your messages out";

/**
 * Picks the command's words out of a command line, in which options may come first. Only the command knows
 * which of them take a value, as in `--dir backups pull`, so each reading is held against its own.
 */
export async function findCommand(argv: readonly string[]): Promise<Found> {
  const all = [...readings(argv, { words: [], summary: SUMMARY, catalog: CATALOG, rest: [] })];
  const whole = all.filter(({ catalog }) => !catalog);
  for (const reading of whole.length > 1 ? whole : []) {
    const { operands, allKnown } = splitArguments(await loadCommand(reading.words), reading.before);
    if (allKnown && operands.length === 0) return reading;
  }
  return whole[0] ?? all.reduce((a, b) => (b.words.length > a.words.length ? b : a));
}

function* readings(argv: readonly string[], sofar: Found): Generator<Found & { before: string[] }> {
  yield { ...sofar, before: sofar.rest, rest: [...sofar.rest, ...argv] };
  const { catalog } = sofar;
  if (!catalog) return;
  for (const [i, word] of argv.entries()) {
    const entry = Object.hasOwn(catalog, word) ? catalog[word] : undefined;
    if (entry) {
      const rest = [...sofar.rest, ...argv.slice(0, i)];
      yield* readings(argv.slice(i + 1), {
        words: [...sofar.words, word],
        summary: entry.summary,
        catalog: entry.subcommands,
        rest,
      });
    }
    const mayBeValue = /^-[^=]+$/.test(argv[i - 1] ?? "");
    if (word === "--" || !(word.startsWith("-") || mayBeValue)) return;
  }
}

/** The option that an argument such as `--no-prune`, `--dir=x` or `-u` names. */
export function optionNamed({ options = {} }: Command, arg: string): [string, Parameter] | undefined {
  const name = /^--?([^=]+)/.exec(arg)?.[1];
  return Object.entries(options).find(([key, { alias }]) => [key, `no-${key}`, alias].flat().includes(name));
}

/** Tells operands from options and their values. `awaiting` is the last option, if its value is yet to come. */
export function splitArguments(
  command: Command,
  argv: readonly string[],
): { operands: string[]; values: Record<string, string>; awaiting: string | undefined; allKnown: boolean } {
  const operands: string[] = [];
  const values: Record<string, string> = {};
  let awaiting: string | undefined;
  let allKnown = true;
  for (const arg of argv) {
    if (awaiting !== undefined) {
      values[awaiting] = arg;
      awaiting = undefined;
    } else if (!arg.startsWith("-")) operands.push(arg);
    else {
      const [key, option] = optionNamed(command, arg) ?? [];
      allKnown &&= key !== undefined;
      if (key === undefined || option?.type !== "string") continue;
      if (arg.includes("=")) values[key] = arg.slice(arg.indexOf("=") + 1);
      else awaiting = key;
    }
  }
  return { operands, values, awaiting, allKnown: allKnown && awaiting === undefined };
}
