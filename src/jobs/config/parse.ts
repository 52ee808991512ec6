import { dirname, resolve } from "node:path";
import { parse, TomlError } from "smol-toml";
import { canonicalUdid } from "../../core/device-id.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { parseHostAndPort } from "../../core/sockets.js";
import { closestWord } from "../../core/text.js";
import { expandHome } from "../../core/typed-path.js";
import { parseDuration, parseSize } from "../../core/units.js";
import { type Config, type GeneralSettings, ONLY, type PhoneSettings } from "./settings.js";
import { lineOfKey, normaliseKey } from "./statements.js";
import { invalid, parseHours, parsePercent, parseWebUrl } from "./values.js";

type Reader<Settings> = (value: unknown, key: string, folder: string) => Settings;
type Readers<Settings> = Readonly<Record<string, Reader<Settings>>>;

function text(value: unknown, key: string): string {
  if (typeof value === "string" && value.trim() !== "") return value;
  throw invalid(key, value, "text in quotes");
}

function flag(value: unknown, key: string): boolean {
  if (typeof value === "boolean") return value;
  throw invalid(key, value, "true or false, without quotes");
}

function count(value: unknown, key: string): number {
  if (typeof value !== "object" && /^\d{1,9}$/.test(String(value))) return Number(value);
  throw invalid(key, value, "a whole number");
}

function path(value: unknown, key: string, folder: string): string {
  const typed = text(value, key);
  if (!/\p{Cc}/u.test(typed)) return resolve(folder, expandHome(typed));
  throw new IbackupError("INVALID_ARGUMENT", `${key} has a control character in it.`, {
    hint: `In double quotes, \\b, \\t and \\n stand for such characters. A Windows path needs single quotes: ${key} = 'C:\\backups'.`,
  });
}

const duration = (value: unknown, key: string): number => parseDuration(String(value), key);

const GENERAL: Readers<GeneralSettings> = {
  dir: (...args) => ({ dir: path(...args) }),
  hook: (value, key) => ({ hook: text(value, key) }),
  "hook-timeout": (value, key) => ({ hookTimeoutMs: duration(value, key) }),
  discover: (value, key) => ({ discover: flag(value, key) }),
};

const ANY_PHONE: Readers<PhoneSettings> = {
  enabled: (value, key) => ({ enabled: flag(value, key) }),
  interval: (value, key) => ({ intervalMs: duration(value, key) }),
  "overdue-after": (value, key) => ({ overdueAfterMs: duration(value, key) }),
  "verify-every": (value, key) => ({ verifyEveryMs: duration(value, key) }),
  "min-battery": (value, key) => ({ minBattery: parsePercent(value, key) }),
  hours: (value, key) => ({ hours: parseHours(String(value), key) }),
  "keep-last": (value, key) => ({ keepLast: count(value, key) }),
  "keep-daily": (value, key) => ({ keepDaily: count(value, key) }),
  "keep-weekly": (value, key) => ({ keepWeekly: count(value, key) }),
  "keep-monthly": (value, key) => ({ keepMonthly: count(value, key) }),
  webhook: (value, key) => ({ webhook: parseWebUrl(String(value), key) }),
  healthcheck: (value, key) => ({ healthcheck: parseWebUrl(String(value), key) }),
  index: (value, key) => ({ index: flag(value, key) }),
  only(value, key) {
    const only = ONLY.find((each) => each === text(value, key).trim().toLowerCase());
    if (!only) throw invalid(key, value, '"messages" or "all"');
    return { only };
  },
  "index-attachments": (value, key) => ({ indexAttachments: flag(value, key) }),
  "resume-first": (value, key) => ({ resumeFirst: flag(value, key) }),
  "password-file": (...args) => ({ passwordFile: path(...args) }),
  "free-space": (value, key) => ({ freeBytes: parseSize(String(value), key) }),
};

const ONE_PHONE: Readers<PhoneSettings> = {
  ...ANY_PHONE,
  address(value, key) {
    const address = text(value, key).trim();
    if (!parseHostAndPort(address, 1)) throw invalid(key, value, "an IP address or a host name");
    return { address };
  },
};

export const SETTING_NAMES = Object.keys({ ...GENERAL, ...ONE_PHONE });

/** Reads the text of the config file `file`. Every mistake is INVALID_CONFIG, with its line. */
export function parseConfig(source: string, file: string): Config {
  const fail = (
    line: number,
    problem: string,
    hint = "Correct that line; docs/config.md lists the settings.",
  ): never => {
    throw new IbackupError("INVALID_CONFIG", `${file}, line ${line}: ${problem}`, {
      hint,
      details: { line },
    });
  };
  const tableAt = (keys: string[], value: unknown): [string, unknown][] =>
    typeof value === "object" && value !== null && !Array.isArray(value)
      ? Object.entries(value)
      : fail(
          lineOfKey(source, keys),
          `${keys.join(".")} must be a table.`,
          'Start each phone with [phones."UDID"].',
        );

  const read = <Settings>(readers: Readers<Settings>, keys: string[], value: unknown): Settings => {
    const typed = keys.at(-1) ?? "";
    const key = normaliseKey(typed);
    const line = (): number => lineOfKey(source, keys);
    const reader = Object.hasOwn(readers, key) ? readers[key] : undefined;
    if (!reader) return fail(line(), `"${typed}" is not a setting here.`, adviceFor(key, keys.length === 1));
    try {
      return reader(value, typed, dirname(file));
    } catch (error) {
      if (hasCode(error, "INVALID_ARGUMENT")) fail(line(), error.message, error.hint);
      throw error;
    }
  };

  const config: Config = { path: file, general: {}, allPhones: {}, phones: new Map() };
  for (const [key, value] of Object.entries(parseToml(source, fail))) {
    if (Object.hasOwn(GENERAL, normaliseKey(key))) Object.assign(config.general, read(GENERAL, [key], value));
    else if (normaliseKey(key) !== "phones") Object.assign(config.allPhones, read(ANY_PHONE, [key], value));
    else {
      for (const [udid, table] of tableAt([key], value)) {
        if (!/^([0-9a-f]{8}-[0-9a-f]{16}|[0-9a-f]{40})$/i.test(canonicalUdid(udid))) {
          fail(
            lineOfKey(source, [key, udid]),
            `"${udid}" is not a UDID.`,
            "`ibackup list-devices` shows it.",
          );
        }
        const settings = tableAt([key, udid], table).map(([name, item]) =>
          read(ONE_PHONE, [key, udid, name], item),
        );
        config.phones.set(canonicalUdid(udid), Object.assign({}, ...settings));
      }
    }
  }
  return config;
}

function parseToml(source: string, fail: (line: number, problem: string, hint: string) => never): object {
  try {
    return parse(source);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message quotes the file, which may hold secret URLs.
    const problem = `${error.message.split("\n")[0]?.replace("Invalid TOML document: ", "")}.`;
    return fail(
      error.line,
      problem,
      `Write each line like interval = "12h", with plain spaces and straight quotes. A Windows path needs single quotes.`,
    );
  }
}

function adviceFor(key: string, atTop: boolean): string {
  if (key === "address")
    return 'It belongs under one phone, in [phones."UDID"]. `config set` puts it there with --udid.';
  if (Object.hasOwn(GENERAL, key)) return "It belongs at the top of the file, before the first [phones…].";
  const known = Object.keys(atTop ? { ...GENERAL, ...ANY_PHONE, phones: true } : ONE_PHONE);
  const closest = closestWord(key, known);
  return closest ? `Did you mean "${closest}"?` : `The settings are: ${known.join(", ")}.`;
}
