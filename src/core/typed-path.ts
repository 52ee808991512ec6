import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { resolve } from "node:path";

/**
 * The absolute path that a person meant. If nothing exists under the text as given, the quotes,
 * backslashes and trailing space of a path dragged from Finder are removed, and `~` is expanded.
 */
export function typedPath(text: string): string {
  const unquoted = text.trim().replace(/^(["'])(.*)\1$/s, "$2");
  const spellings = [text, unquoted, unquoted.replace(/\\(.)/gs, "$1"), text.replace(/\\(.)/gs, "$1")];
  return resolve([text, ...spellings.map(expandHome)].find(existsSync) ?? expandHome(text));
}

/** Expands a leading `~`, which no shell has done for a value from a file or from `--option=~/x`. */
export function expandHome(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, () => homedir());
}
