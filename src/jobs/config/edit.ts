import { accessSync, chmodSync, chownSync, constants, readlinkSync, realpathSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { parse, stringify } from "smol-toml";
import { canonicalUdid } from "../../core/device-id.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { ifPresent, ifReadable, makePrivateFolder, readIfPresent, writeDurably } from "../../core/files.js";
import { toIbackupError } from "../../core/system-errors.js";
import { encodeLike } from "../../core/text.js";
import { readConfigText } from "./load.js";
import { parseConfig } from "./parse.js";
import { normaliseKey, statementsOf } from "./statements.js";

const PATH_SETTINGS = ["dir", "password-file"];

/** `[name]`, or `["phones", udid, name]`. */
export type SettingKey = readonly string[];

/** The one spelling of a key, such as `keep-last` or `phones.UDID.interval`. */
export const settingName = (keys: SettingKey): string =>
  keys.map((key, i) => (i === 1 ? canonicalUdid(key) : normaliseKey(key))).join(".");

/** What the file sets, as it is written there and by `settingName`. */
export function readSettings(file: string): Map<string, unknown> {
  const text = readConfigText(file) ?? "";
  parseConfig(text, file);
  return settingsIn(text);
}

function settingsIn(text: string): Map<string, unknown> {
  const flatten = (value: unknown, keys: SettingKey): [string, unknown][] =>
    typeof value === "object" && value !== null && !(value instanceof Date) && !Array.isArray(value)
      ? Object.entries(value).flatMap(([key, item]) => flatten(item, [...keys, key]))
      : [[settingName(keys), value]];
  return new Map(flatten(parse(text), []));
}

/** Throws INVALID_ARGUMENT unless there is such a setting. */
export function checkKey(keys: SettingKey): void {
  const error = faultOf(keys, "");
  if (error?.message.includes("is not a setting") || error?.message.includes("must be a table")) throw error;
}

/** The value that typed text stands for. Throws INVALID_ARGUMENT if the setting does not take it. */
export function typedValue(keys: SettingKey, text: string): string | number | boolean {
  // The file's relative paths start at its own folder, and typed ones at the current one.
  const isRelative =
    PATH_SETTINGS.includes(normaliseKey(keys.at(-1) ?? "")) && !/^(~([/\\]|$)|\s*$)/.test(text);
  const word = text.trim().toLowerCase();
  const literal = /^\d{1,9}$/.test(word)
    ? Number(word)
    : /^(true|yes|on)$/.test(word)
      ? true
      : /^(false|no|off)$/.test(word)
        ? false
        : undefined;
  if (literal !== undefined && !faultOf(keys, literal)) return literal;
  const value = isRelative ? resolve(text) : text;
  const error = faultOf(keys, value);
  if (error) throw error;
  return value;
}

function faultOf(keys: SettingKey, value: unknown): IbackupError | undefined {
  try {
    parseConfig(stringify(keys.reduceRight((inner, key) => ({ [key]: inner }), value)), "");
    return undefined;
  } catch (error) {
    if (!hasCode(error, "INVALID_CONFIG")) throw error;
    const hint = error.hint?.startsWith("Correct that line") ? "The file was not changed." : error.hint;
    return new IbackupError("INVALID_ARGUMENT", error.message.replace(/^, line \d+: /, ""), { hint });
  }
}

/**
 * Sets a value, or without one removes the setting, and leaves every other byte of the file as it is. A wrong
 * setting can be mended so, but the file is written only if all of it is then valid. Gives whether it changed.
 */
export function changeSetting(
  file: string,
  keys: SettingKey,
  value: string | number | boolean | undefined,
): boolean {
  const before = readConfigText(file, { keepLineEnds: true }) ?? "";
  const plain = (text: string): string => text.replace(/\r\n?/g, "\n");
  let expected: Map<string, unknown>;
  try {
    expected = settingsIn(plain(before));
  } catch (error) {
    parseConfig(plain(before), file);
    throw error;
  }
  const name = settingName(keys);
  if (value === undefined && !expected.has(name)) checkKey(keys);
  if (expected.get(name) === value) return false;
  if (value === undefined) expected.delete(name);
  else expected.set(name, value);

  const after = edited(/\r(?!\n)/.test(before) ? plain(before) : before, keys, value);
  if (!holdsExactly(after, expected)) {
    throw new IbackupError("UNSUPPORTED", `${name} cannot be changed in the form that ${file} has it in.`, {
      hint: 'Edit the file yourself, or give each phone a table of its own, starting with [phones."UDID"].',
    });
  }
  parseConfig(plain(after), file);
  save(file, after);
  return true;
}

function holdsExactly(text: string, settings: Map<string, unknown>): boolean {
  try {
    return isDeepStrictEqual(settingsIn(text), settings);
  } catch {
    return false;
  }
}

function edited(original: string, keys: SettingKey, value: unknown): string {
  const newline = original.includes("\r\n") ? "\r\n" : "\n";
  const text = original === "" || original.endsWith("\n") ? original : original + newline;
  const splice = (start: number, end: number, insert = ""): string =>
    text.slice(0, start) + insert.replaceAll("\n", newline) + text.slice(end);
  const statements = statementsOf(text);
  const literal = value === undefined ? "" : stringify({ key: value }).slice("key = ".length).trim();

  const present = statements.findLast((each) => each.value && settingName(each.keys) === settingName(keys));
  if (present?.value) {
    if (value !== undefined) return splice(present.value.start, present.value.end, literal);
    const comment = text.slice(present.value.end, present.end).trim();
    return splice(present.start, present.end, comment && `${comment}\n`);
  }
  if (value === undefined) return text;
  const line = `${normaliseKey(keys.at(-1) ?? "")} = ${literal}\n`;
  const parent = settingName(keys.slice(0, -1));
  const sibling = statements.findLast(
    (each) => settingName(each.value ? each.keys.slice(0, -1) : each.keys) === parent,
  );
  if (sibling) {
    const dotted = sibling.keys.slice(sibling.table.length, -1).map((key) => `${key}.`);
    return splice(sibling.end, sibling.end, dotted.join("") + line);
  }
  if (keys.length > 1)
    return splice(text.length, text.length, `${text && "\n"}[phones."${keys[1]}"]\n${line}`);
  // Above the first table, and above the comments that belong to it.
  const head = text.slice(0, statements[0]?.start);
  const at = statements[0] ? head.replace(/(?:^[ \t]*#.*\r?\n)+(?![\s\S])/m, "").length : text.length;
  return splice(at, at, statements[0] ? `${line}\n` : line);
}

/** Through a link, as dotfile managers make them, and with the file's own encoding and permissions. */
function save(file: string, text: string): void {
  try {
    const dangling = ifReadable(() => readlinkSync(file));
    const real = ifPresent(() => realpathSync(file)) ?? resolve(dirname(file), dangling ?? file);
    const stats = ifPresent(() => statSync(real));
    if (stats && !stats.isFile())
      throw new IbackupError("INVALID_CONFIG", `${file} is not a file that can be edited.`, {
        hint: "Check its path.",
      });
    if (stats) accessSync(real, constants.W_OK);
    makePrivateFolder(dirname(real));
    writeDurably(real, encodeLike(readIfPresent(real) ?? Buffer.alloc(0), text));
    if (!stats) return;
    // Under sudo, the agent's user must still be able to read it. Some disks have neither modes nor owners.
    ifReadable(() => chmodSync(real, stats.mode));
    ifReadable(() => chownSync(real, stats.uid, stats.gid));
  } catch (error) {
    throw toIbackupError(error, file);
  }
}
