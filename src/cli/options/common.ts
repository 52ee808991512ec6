import { IbackupError } from "../../core/errors.js";

export const JSON_OPTION = {
  json: { type: "boolean", describe: "Print JSON" },
} as const;

export const TIME_ZONE_OPTION = {
  timezone: {
    type: "string",
    describe: "The zone of typed and shown times, like Europe/Paris or UTC (else this computer's)",
  },
} as const;

export const PASSWORD_OPTION = {
  "password-file": {
    type: "string",
    describe: "A file whose first line is the backup password (else BACKUP_PASSWORD, else a prompt)",
  },
  "password-command": {
    type: "string",
    describe: "A shell command that prints it, such as a password manager's",
    conflicts: "password-file",
  },
} as const;

export const PASSWORDS_OPTION = {
  ...PASSWORD_OPTION,
  "other-password-file": {
    type: "string",
    array: true,
    describe:
      "A file with the password of another backup, or an earlier one; can be repeated (else a prompt)",
  },
} as const;

export const INDEX_PASSWORD_OPTION = {
  ...PASSWORD_OPTION,
  "password-file": {
    type: "string",
    describe: "A file with the backup password, which only the message index of an encrypted backup needs",
  },
} as const;

export const NEW_PASSWORD_OPTION = {
  "new-password-file": {
    type: "string",
    describe: "A file whose first line is the new password (else BACKUP_PASSWORD_NEW, else a prompt)",
  },
  "new-password-command": {
    type: "string",
    describe: "A shell command that prints it",
    conflicts: "new-password-file",
  },
} as const;

/** Reads the value of a numeric option. `name` is the option as typed, such as `--limit`. */
export function wholeNumber(text: string, name: string): number;
export function wholeNumber(text: string | undefined, name: string): number | undefined;
export function wholeNumber(text: string | undefined, name: string): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text.trim())) return Number(text);
  throw new IbackupError("INVALID_ARGUMENT", `${name} is "${text}", which is not a whole number.`, {
    hint: `Write it in digits, like ${name} 10.`,
  });
}

export const ON_OFF_POSITIONAL = {
  state: {
    type: "string",
    demandOption: true,
    choices: ["on", "off", "status"],
    describe: "Turn it on or off, or show which it is",
  },
} as const;
