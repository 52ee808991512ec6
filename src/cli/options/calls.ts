// What the commands for contacts, calls and voicemail have in common.
import { IbackupError } from "../../core/errors.js";
import { readWithNames, type UseReading } from "../../jobs/personal/with-names.js";
import { copyIfNewer } from "../../store/messages-copy.js";
import { resolveWholeFirst } from "../../store/reading.js";
import { formatDate, note } from "../terminal/output.js";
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
  out: { type: "string", alias: "o", describe: "Save the list in this CSV file" },
  ...CALL_OPTIONS,
} as const;

export function listFormat(args: {
  format?: string | undefined;
  out?: string | undefined;
  json?: boolean | undefined;
}): (typeof LIST_FORMATS)[number] {
  const isSaved = args.out !== undefined && args.out !== "-";
  const isJson = args.json || /\.json$/i.test(args.out ?? "");
  const asked = new Set(
    [args.format?.trim().toLowerCase() ?? [], isJson ? "json" : [], isSaved ? "csv" : []].flat(),
  );
  const [typed = args.out === "-" ? "csv" : "table"] = asked;
  const format = LIST_FORMATS.find((known) => known === typed);
  if (format && asked.size <= 1) return format;
  const fault = format
    ? `The options ask for ${[...asked].join(" and ")}.`
    : `There is no format "${args.format}".`;
  throw new IbackupError("INVALID_ARGUMENT", fault, {
    hint: `Choose one of ${LIST_FORMATS.join(", ")}. --out saves csv; to save JSON, use --json > FILE.`,
  });
}

export async function withReading<T>(
  args: BackupArguments & PasswordArguments & { contacts?: string | undefined },
  use: UseReading<T>,
  resolve = resolveWholeFirst,
): Promise<T> {
  const options = await resolveOptions(args);
  const backup = announced(resolve(args.backup, { ...options, copiesToo: true }));
  const { layout, snapshot } = backup.inStore ?? {};
  if (layout && !layout.only && snapshot?.path === layout.published && copyIfNewer(layout, snapshot))
    note(
      `This backup is from ${formatDate(snapshot.date)}. Since then, only the phone's messages were pulled.`,
    );
  return readWithNames(backup, contactsPath(args, options.store), await passwordsFor(args), use);
}
