// What the commands for contacts, calls and voicemail have in common.
import { IbackupError } from "../../core/errors.js";
import { readWithNames, type UseReading } from "../../jobs/personal/with-names.js";
import { resolveWholeFirst } from "../../store/reading.js";
import { type PasswordArguments, passwordsFor } from "../terminal/passwords.js";
import { announced, BACKUP_OPTIONS, type BackupArguments, resolveOptions } from "./backup.js";
import { JSON_OPTION, PASSWORDS_OPTION, TIME_ZONE_OPTION } from "./common.js";
import { CONTACTS_OPTION, contactsPath } from "./contacts.js";

const LIST_FORMATS = ["table", "csv", "json"] as const;

export const CALL_OPTIONS = {
  ...CONTACTS_OPTION,
  ...TIME_ZONE_OPTION,
  ...BACKUP_OPTIONS,
  ...PASSWORDS_OPTION,
  ...JSON_OPTION,
} as const;

export const LIST_OPTIONS = {
  format: { type: "string", describe: `${LIST_FORMATS.join(", ")} (else table)` },
  ...CALL_OPTIONS,
} as const;

export function listFormat(args: {
  format?: string | undefined;
  json?: boolean | undefined;
}): (typeof LIST_FORMATS)[number] {
  const typed = args.format?.trim().toLowerCase() ?? (args.json ? "json" : "table");
  const format = LIST_FORMATS.find((known) => known === typed);
  if (format && (format === "json" || !args.json)) return format;
  const fault = format
    ? `--json and --format ${format} ask for two formats.`
    : `There is no format "${args.format}".`;
  throw new IbackupError("INVALID_ARGUMENT", fault, { hint: `Choose one of ${LIST_FORMATS.join(", ")}.` });
}

export async function withReading<T>(
  args: BackupArguments & PasswordArguments & { contacts?: string | undefined },
  use: UseReading<T>,
  resolve = resolveWholeFirst,
): Promise<T> {
  const options = await resolveOptions(args);
  const backup = announced(resolve(args.backup, { ...options, copiesToo: true }));
  return readWithNames(backup, contactsPath(args, options.store), await passwordsFor(args), use);
}
