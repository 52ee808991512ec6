import { IbackupError } from "../core/errors.js";
import { closestWord } from "../core/text.js";
import { CATALOG, type Catalog } from "./catalog.js";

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

/** yargs names options without their dashes. */
export function reword(message: string): string {
  const [, problem, key = ""] =
    /^(Unknown arg|Missing required arg|Not enough arg)[^:]*: ([^,\s]+)/.exec(message) ?? [];
  const option = `${key.length === 1 ? "-" : "--"}${key}`;
  if (problem === undefined) return message.replace(/\s*\n\s*/g, " ");
  if (problem === "Missing required arg") return `${option} is missing.`;
  if (problem === "Not enough arg") return `${option} needs a value.`;
  if (key !== "password") return `There is no option ${option}.`;
  return "A password is never an argument, where others could see it. Use BACKUP_PASSWORD or --password-file.";
}
