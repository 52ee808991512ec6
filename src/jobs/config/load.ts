import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import { decodeText } from "../../core/text.js";
import { typedPath } from "../../core/typed-path.js";
import { configFolder } from "../../core/user-folders.js";
import type { Config } from "./settings.js";

const MAX_CONFIG_BYTES = 1024 * 1024;

const namedFile = (chosen: string | undefined): string | undefined =>
  chosen ?? (process.env.IBACKUP_CONFIG || undefined);

/** `chosen`, else IBACKUP_CONFIG, else config.toml in the user's config folder. */
export function configFile(chosen?: string): string {
  const named = namedFile(chosen);
  return named === undefined ? join(configFolder(), "config.toml") : typedPath(named);
}

/** Reads the config file, which need not exist unless it was named. */
export async function loadConfig(chosen?: string): Promise<Config> {
  const file = configFile(chosen);
  const source = readConfigText(file);
  if (source !== undefined) return (await import("./parse.js")).parseConfig(source, file);
  if (namedFile(chosen) === undefined) return { general: {}, allPhones: {}, phones: new Map() };
  throw unusable(file, "does not exist");
}

const unusable = (file: string, problem: string): IbackupError =>
  new IbackupError("INVALID_CONFIG", `The config file ${file} ${problem}.`, { hint: "Check its path." });

export function readConfigText(file: string, { keepLineEnds = false } = {}): string | undefined {
  const stats = ifPresent(() => statSync(file));
  if (!stats) return undefined;
  if (stats.isDirectory() || stats.size > MAX_CONFIG_BYTES)
    throw unusable(file, "is not a file of at most 1 MiB");
  const text = decodeText(readFileSync(file));
  const source = text.replace(/\r\n?/g, "\n");
  const garbled = source.search(/[\uFFFD\0]/);
  if (garbled >= 0) {
    const line = source.slice(0, garbled).split("\n").length;
    throw new IbackupError("INVALID_CONFIG", `${file}, line ${line}: this is not UTF-8 text.`, {
      hint: "Save the file as UTF-8.",
      details: { line },
    });
  }
  return keepLineEnds ? text : source;
}
