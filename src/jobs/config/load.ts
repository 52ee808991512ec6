import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { IbackupError } from "../../core/errors.js";
import { ifPresent } from "../../core/files.js";
import { decodeText } from "../../core/text.js";
import { typedPath } from "../../core/typed-path.js";
import { configFolder } from "../../core/user-folders.js";
import type { Config } from "./settings.js";

const MAX_CONFIG_BYTES = 1024 * 1024;

/** Reads `chosen`, else IBACKUP_CONFIG, else config.toml in the user's config folder, which need not exist. */
export async function loadConfig(chosen?: string): Promise<Config> {
  const named = chosen ?? (process.env.IBACKUP_CONFIG || undefined);
  const file = named === undefined ? join(configFolder(), "config.toml") : typedPath(named);
  const stats = ifPresent(() => statSync(file));
  if (!stats && named === undefined) return { general: {}, allPhones: {}, phones: new Map() };
  if (!stats || stats.isDirectory() || stats.size > MAX_CONFIG_BYTES) {
    const problem = stats ? "is not a file of at most 1 MiB" : "does not exist";
    throw new IbackupError("INVALID_CONFIG", `The config file ${file} ${problem}.`, {
      hint: "Check its path.",
    });
  }
  const source = decodeText(readFileSync(file)).replace(/\r\n?/g, "\n");
  const garbled = source.search(/[\uFFFD\0]/);
  if (garbled >= 0) {
    const line = source.slice(0, garbled).split("\n").length;
    throw new IbackupError("INVALID_CONFIG", `${file}, line ${line}: this is not UTF-8 text.`, {
      hint: "Save the file as UTF-8.",
      details: { line },
    });
  }
  const { parseConfig } = await import("./parse.js");
  return parseConfig(source, file);
}
