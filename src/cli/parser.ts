import { packageVersion } from "../core/version.js";
import { type Catalog, loadCommand } from "./catalog.js";
import type { Command } from "./command.js";
import { type Found, findCommand, optionNamed } from "./find-command.js";
import { catalogHelp, commandHelp, examplesOf, placeholder } from "./help.js";
import { printVerbatim } from "./terminal/output.js";
import { reword, unknownCommand, usageError } from "./usage-errors.js";

export interface Invocation {
  words: string[];
  command: Command;
  args: Record<string, unknown>;
}

/** Parses a command line. Gives nothing if it only asked for help or the version, which are printed. */
export async function parseCommandLine(argv: readonly string[]): Promise<Invocation | undefined> {
  if (argv[0] === "help") return parseCommandLine([...argv.slice(1), "--help"]);
  const found = await findCommand(argv);
  const { words, catalog, summary, rest } = found;
  const name = ["ibackup", ...words].join(" ");
  const flags = rest.slice(0, rest.includes("--") ? rest.indexOf("--") : undefined);
  const has = (...names: string[]): boolean => names.some((flag) => flags.includes(flag));
  const show = (text: string): undefined => void printVerbatim(text);
  if (catalog) {
    const stray = rest.find(
      (arg, i) => !arg.startsWith("-") && !/^(--(dir|config|udid|snapshot)|-u)$/.test(rest[i - 1] ?? ""),
    );
    if (stray !== undefined && stray !== "help") throw unknownCommand(stray, catalog, name);
    if (has("--version", "-v", "-V")) return show(packageVersion());
    if (rest.length === 0 || has("--help", "-h", "help")) return show(await groupHelp(name, found, catalog));
    throw usageError("A command is missing.", name);
  }

  const command = await loadCommand(words);
  if (has("--help", "-h")) return show(commandHelp(name, summary, command));
  if (has("--version")) return show(packageVersion());
  refuseValuesOfSwitches(command, flags, name);
  const args = await parseOptions(command, rest, name);
  return { words, command, args: { ...args, ...assignPositionals(command, args._ as string[], name) } };
}

async function groupHelp(name: string, { words, summary }: Found, catalog: Catalog): Promise<string> {
  const [first = ""] = Object.keys(catalog);
  const [example] =
    words.length > 0 ? examplesOf(`${name} ${first}`, await loadCommand([...words, first])) : [];
  return catalogHelp(name, summary, catalog, example);
}

async function parseOptions(
  command: Command,
  argv: string[],
  name: string,
): Promise<Record<string, unknown>> {
  const { default: yargs } = await import("yargs");
  const options = Object.entries(command.options ?? {});
  const parser = yargs(argv)
    .locale("en")
    .help(false)
    .version(false)
    .parserConfiguration({
      "camel-case-expansion": false,
      "dot-notation": false,
      "greedy-arrays": false,
      "parse-numbers": false,
      "parse-positional-numbers": false,
    })
    .strictOptions()
    .exitProcess(false)
    .fail((message, error) => {
      throw usageError(reword(message ?? error.message, command, argv), name);
    });
  for (const [key, option] of options)
    parser.option(key, { requiresArg: option.type === "string", ...option });
  const args: Record<string, unknown> = await parser.parse();
  for (const [key, option] of options) {
    const value = args[key];
    if (Array.isArray(value) && !option.array) args[key] = value.at(-1);
  }
  return args;
}

/** yargs would read `--dry-run=1` as false, and go ahead. */
function refuseValuesOfSwitches(command: Command, argv: readonly string[], name: string): void {
  for (const arg of argv) {
    const [, flag] = /^(--?[^=]+)=(?!(?:true|false)$)/.exec(arg) ?? [];
    if (flag && optionNamed(command, flag)?.[1].type === "boolean")
      throw usageError(`${flag} takes no value.`, name);
  }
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
