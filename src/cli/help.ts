import type { Catalog } from "./catalog.js";
import type { Command, Parameter } from "./command.js";
import { columnsOf, wrap } from "./terminal/wrap.js";

type Row = readonly [term: string, meaning: string];

const FIRST_STEPS: readonly Row[] = [
  ["ibackup pull", "Back up the phone that is plugged in"],
  ["ibackup messages search birthday", "Search its messages"],
  ["ibackup demo", "No phone at hand? See it all simulated"],
];

/** Options that many commands share come after a command's own. */
const SHARED_OPTIONS: Readonly<Record<string, RegExp>> = {
  "Which phone": /^(udid|address|discover|via)$/,
  Passwords: /password/,
  General: /^(dir|config|json|trace|trust-timeout)$/,
};

const columns = (): number => (process.stdout.isTTY ? Math.min(columnsOf(process.stdout), 100) : 80);
const paragraph = (text: string): string =>
  text
    .split("\n")
    .flatMap((line) => wrap(line, columns()))
    .join("\n");
const widest = (rows: readonly Row[]): number => Math.max(0, ...rows.map(([term]) => term.length));
const page = (...parts: (string | undefined)[]): string => parts.filter(Boolean).join("\n\n");

function section(title: string, rows: readonly Row[], width = widest(rows)): string | undefined {
  const lines = rows.flatMap(([term, meaning]) => {
    const lead = `  ${term.padEnd(width)}  `;
    return wrap(lead + meaning, columns(), lead);
  });
  return rows.length > 0 ? [`${title}:`, ...lines].join("\n") : undefined;
}

/** The help of the program, or of a word that has commands under it. */
export function catalogHelp(name: string, summary: string, catalog: Catalog, example?: Row): string {
  const entries = Object.entries(catalog).map(([word, entry]) => ({
    task: entry.task ?? "Commands",
    row: [`${name} ${word}`, entry.summary] as const,
  }));
  const width = widest(entries.map(({ row }) => row));
  const tasks = [...new Set(entries.map(({ task }) => task))].map((title) =>
    section(
      title,
      entries.flatMap(({ task, row }) => (task === title ? [row] : [])),
      width,
    ),
  );
  return page(
    paragraph(summary),
    example ? examples([example]) : section("Examples", FIRST_STEPS),
    `Usage: ${name} <command> [options]`,
    ...tasks,
    paragraph(`Run \`${name} <command> --help\` for its options.`),
  );
}

export function commandHelp(name: string, summary: string, command: Command): string {
  const positionals = Object.entries(command.positionals ?? {});
  const options = Object.entries(command.options ?? {})
    .filter(([, { hidden }]) => !hidden)
    .map(([key, option]) => ({
      title: Object.entries(SHARED_OPTIONS).find(([, keys]) => keys.test(key))?.[0] ?? "Options",
      row: optionRow(key, option),
    }));
  const width = widest(options.map(({ row }) => row));
  const usage = ["Usage:", name, ...positionals.map(([key, each]) => placeholder(key, each)), "[options]"];
  return page(
    usage.join(" "),
    paragraph(summary),
    examples(examplesOf(name, command)),
    section(
      "Arguments",
      positionals.map(([key, { describe }]) => [key.toUpperCase(), describe]),
    ),
    ...["Options", ...Object.keys(SHARED_OPTIONS)].map((title) =>
      section(
        title,
        options.flatMap((option) => (option.title === title ? [option.row] : [])),
        width,
      ),
    ),
    command.details && paragraph(command.details),
  );
}

/** A command that brings none needs no arguments, and is its own example. */
export const examplesOf = (name: string, command: Command): readonly Row[] =>
  command.examples ?? [[name, ""]];

/** Their lines are never broken, so that they can be pasted. */
function examples(rows: readonly Row[]): string {
  const lines = rows.flatMap(([line, meaning]) => [...(meaning ? [`  # ${meaning}`] : []), `  ${line}`]);
  return [rows.length > 1 ? "Examples:" : "Example:", ...lines].join("\n");
}

function optionRow(key: string, option: Parameter): Row {
  const { alias, type, describe, demandOption } = option;
  const value = /file$|^(config|trace)$/.test(key)
    ? "FILE"
    : /^(dir|out)$/.test(key)
      ? "PATH"
      : /command$/.test(key)
        ? "CMD"
        : "VALUE";
  const remark = demandOption
    ? " (required)"
    : typeof option.default === "string"
      ? ` (default: ${option.default})`
      : "";
  const short = [alias ?? []]
    .flat()
    .map((letter) => `-${letter}, `)
    .join("");
  return [`${short}--${key}${type === "string" ? ` ${value}` : ""}`, describe + remark];
}

export function placeholder(key: string, { demandOption, array, choices }: Parameter): string {
  const text = `${choices?.join("|") ?? key.toUpperCase()}${array ? "..." : ""}`;
  return demandOption ? text : `[${text}]`;
}
