import yargs, { type Argv } from "yargs";
import { packageVersion } from "../core/version.js";
import { CATALOG, type Catalog, loadCommand } from "./catalog.js";
import type { Command, Parameter } from "./command.js";
import { reword, unknownCommand, usageError } from "./usage-errors.js";

export interface Invocation {
  command: Command;
  args: Record<string, unknown>;
}

/** Parses a command line. Gives nothing if it only asked for help or the version, which are printed. */
export async function parseCommandLine(argv: readonly string[]): Promise<Invocation | undefined> {
  if (argv[0] === "help") return parseCommandLine([...argv.slice(1), "--help"]);
  const { words, catalog, summary } = findCommand(argv);
  const name = ["ibackup", ...words].join(" ");
  const rest = argv.slice(words.length);
  if (catalog && rest[0] !== undefined && !rest[0].startsWith("-"))
    throw unknownCommand(rest[0], catalog, name);
  const parser = yargs(catalog && rest.length === 0 ? ["--help"] : rest)
    .scriptName(name)
    .locale("en")
    .version(packageVersion())
    .alias("help", "h")
    .parserConfiguration({
      "camel-case-expansion": false,
      "dot-notation": false,
      "greedy-arrays": false,
      "parse-numbers": false,
      "parse-positional-numbers": false,
    })
    .wrap(Math.min(process.stdout.columns || 100, 100))
    .exitProcess(false)
    .updateStrings({ string: "value", boolean: "switch", array: "repeatable" })
    .fail((message, error) => {
      throw usageError(reword(message ?? error.message), name);
    });
  if (words.length > 0) parser.hide("version");

  if (catalog) {
    parser.usage(`Usage: $0 <command>\n\n${summary}`);
    for (const [word, entry] of Object.entries(catalog)) parser.command(word, entry.summary);
    parser.epilogue(`Run \`${name} <command> --help\` for its options.`);
    const args = await parser.parse();
    if (args.help || args.version) return undefined;
    throw usageError("A command must come first, before any option.", name);
  }

  const command = await loadCommand(words);
  refuseValuesOfSwitches(command, rest, name);
  const args: Record<string, unknown> = await describe(parser, command, summary).parse();
  if (args.help || args.version) return undefined;
  for (const [key, option] of Object.entries(command.options ?? {})) {
    const value = args[key];
    if (Array.isArray(value) && !option.array) args[key] = value.at(-1);
  }
  return { command, args: { ...args, ...assignPositionals(command, args._ as string[], name) } };
}

function findCommand(argv: readonly string[]): { words: string[]; catalog?: Catalog; summary: string } {
  const words: string[] = [];
  let catalog: Catalog | undefined = CATALOG;
  let summary = "Back up iPhones, keep their history, and get your messages out";
  for (const word of argv) {
    if (!catalog || !Object.hasOwn(catalog, word)) break;
    summary = catalog[word]?.summary ?? summary;
    catalog = catalog[word]?.subcommands;
    words.push(word);
  }
  return { words, catalog, summary };
}

function describe(parser: Argv, command: Command, summary: string): Argv {
  const positionals = Object.entries(command.positionals ?? {});
  const synopsis = positionals.map(([key, positional]) => `${placeholder(key, positional)} `).join("");
  const width = Math.max(0, ...positionals.map(([key]) => key.length));
  const meanings = positionals.map(
    ([key, { describe }]) => `\n  ${key.toUpperCase().padEnd(width)}  ${describe}`,
  );
  parser.usage(
    `Usage: $0 ${synopsis}[options]\n\n${summary}${meanings.length ? "\n" : ""}${meanings.join("")}`,
  );
  for (const [key, option] of Object.entries(command.options ?? {})) {
    parser.option(key, { requiresArg: option.type === "string", ...option });
  }
  const examples = command.examples?.map(([line, meaning]) => `\n  # ${meaning}\n  ${line}`).join("\n");
  const epilogue = [command.details, examples && `Examples:${examples}`].filter(Boolean).join("\n\n");
  if (epilogue) parser.epilogue(epilogue);
  return parser.strictOptions();
}

/** yargs would read `--dry-run=1` as false, and go ahead. */
function refuseValuesOfSwitches({ options = {} }: Command, argv: readonly string[], name: string): void {
  const switches = Object.entries(options)
    .filter(([, { type }]) => type === "boolean")
    .flatMap(([key, { alias = [] }]) => [key, `no-${key}`, alias].flat());
  for (const arg of argv.slice(0, argv.includes("--") ? argv.indexOf("--") : undefined)) {
    const [, flag, key = ""] = /^(--?([^=]+))=(?!(?:true|false)$)/.exec(arg) ?? [];
    if (switches.includes(key)) throw usageError(`${flag} takes no value.`, name);
  }
}

function placeholder(key: string, { demandOption, array, choices }: Parameter): string {
  const text = `${choices?.join("|") ?? key.toUpperCase()}${array ? "..." : ""}`;
  return demandOption ? text : `[${text}]`;
}

/** Done here because yargs reads positionals again as options, which mangles text that starts with a dash. */
function assignPositionals(
  command: Command,
  given: readonly string[],
  name: string,
): Record<string, unknown> {
  const remaining = [...given];
  const values: Record<string, unknown> = {};
  const positionals = Object.entries(command.positionals ?? {});
  for (const [i, [key, positional]] of positionals.entries()) {
    // An optional one takes only what the required ones after it can spare.
    const reserved = positional.demandOption
      ? 0
      : positionals.slice(i).filter(([, later]) => later.demandOption).length;
    const taken = remaining.splice(
      0,
      Math.min(remaining.length - reserved, positional.array ? remaining.length : 1),
    );
    const wanted = placeholder(key, { ...positional, demandOption: true, array: false });
    if (taken.length === 0 && positional.demandOption) throw usageError(`${wanted} is missing.`, name);
    const chosen = positional.choices ? taken.map((value) => value.toLowerCase()) : taken;
    const unknown = positional.choices && chosen.find((value) => !positional.choices?.includes(value));
    if (unknown !== undefined) throw usageError(`Expected ${wanted}, not "${unknown}".`, name);
    values[key] = taken.length === 0 ? positional.default : positional.array ? chosen : chosen[0];
  }
  if (remaining.length > 0)
    throw usageError(`Unexpected argument "${remaining[0]}". A name with spaces needs quotes.`, name);
  return values;
}
