import { IbackupError } from "../core/errors.js";
import { closestWord } from "../core/text.js";
import { CATALOG, type Catalog } from "./catalog.js";
import type { Command } from "./command.js";
import { optionNamed } from "./find-command.js";

/** What other tools call our commands. */
const SYNONYMS = new Map([
  ["backup", "pull"],
  ["list", "list-devices"],
  ["devices", "list-devices"],
  ["changepw", "encryption change"],
  ["unback", "files extract"],
]);

export function usageError(message: string, name: string): IbackupError {
  return new IbackupError("INVALID_ARGUMENT", message, { hint: `Run \`${name} --help\` for usage.` });
}

export function unknownCommand(word: string, catalog: Catalog, name: string): IbackupError {
  const [group] =
    Object.entries(catalog).find(([, { subcommands = {} }]) => Object.hasOwn(subcommands, word)) ?? [];
  const synonym = catalog === CATALOG ? SYNONYMS.get(word) : undefined;
  const meant =
    synonym ?? (group && `${group} ${word}`) ?? closestWord(word.toLowerCase(), Object.keys(catalog));
  return usageError(`"${word}" is not a command.${meant ? ` Did you mean \`${name} ${meant}\`?` : ""}`, name);
}

/** yargs names options without their dashes, and misses a required option before it sees that it is mistyped. */
export function reword(message: string, command: Command, argv: readonly string[]): string {
  const [, problem, key = ""] =
    /^(Unknown arg|Missing required arg|Not enough arg)[^:]*: ([^,\s]+)/.exec(message) ?? [];
  const option = `${key.length === 1 ? "-" : "--"}${key}`;
  const [, one, other] = /^Arguments (\S+) and (\S+) are mutually exclusive/.exec(message) ?? [];
  if (one) return `--${one} and --${other} exclude each other.`;
  if (problem === undefined) return message.replace(/\s*\n\s*/g, " ");
  if (problem === "Not enough arg") return `${option} needs a value.`;
  const typed = argv
    .map((arg) => arg.replace(/=.*/s, ""))
    .find((arg) => /^--./.test(arg) && !optionNamed(command, arg));
  if (problem === "Missing required arg" && typed === undefined) return `${option} is missing.`;
  if (typed === "--password")
    return "A password is never an argument, where others could see it. Use BACKUP_PASSWORD or --password-file.";
  const meant = typed && closestOption(typed.slice(2).toLowerCase(), command);
  return `There is no option ${typed ?? option}.${meant ? ` Did you mean --${meant}?` : ""}`;
}

function closestOption(typed: string, { options = {} }: Command): string | undefined {
  const shown = Object.entries(options).filter(([, { hidden }]) => !hidden);
  const negated = typed.startsWith("no") ? shown.filter(([, { type }]) => type === "boolean") : [];
  const known = [...shown.map(([key]) => key), ...negated.map(([key]) => `no-${key}`), "help"];
  return (
    known.find((key) => key.startsWith(typed)) ??
    closestWord(typed, known) ??
    known.find((key) => typed.startsWith(key))
  );
}
