import { readFile } from "node:fs/promises";
import { IbackupError } from "../../core/errors.js";
import { errnoOf } from "../../core/system-errors.js";
import { firstLine } from "../../core/text.js";
import { note } from "./output.js";

export const canPrompt = (): boolean => process.stdin.isTTY === true;

export interface PasswordSources {
  /** The value of `--password-file`. */
  file: string | undefined;
  variable: "BACKUP_PASSWORD" | "BACKUP_PASSWORD_NEW";
}

/** A password from a file's first line, else from the environment. */
export async function storedPassword({ file, variable }: PasswordSources): Promise<string | undefined> {
  if (file === undefined) return process.env[variable] || undefined;
  const password = firstLine(
    await readFile(file).catch((cause: unknown) => {
      // Not named, since people put the password itself there by mistake.
      throw new IbackupError("PASSWORD_REQUIRED", `The password file cannot be read (${errnoOf(cause)}).`, {
        hint: "The option takes the path of a file whose first line is the password.",
      });
    }),
  );
  if (password) return password;
  throw new IbackupError("PASSWORD_REQUIRED", `The first line of ${file} is empty.`, {
    hint: "Put the password alone on the first line of that file.",
  });
}

/** The password of an existing backup: from `--password-file`, `BACKUP_PASSWORD` or a hidden prompt. */
export async function backupPassword(file: string | undefined): Promise<string> {
  const stored = await storedPassword({ file, variable: "BACKUP_PASSWORD" });
  if (stored !== undefined) return stored;
  if (canPrompt()) return askHidden("Backup password:");
  throw new IbackupError("PASSWORD_REQUIRED", "The backup password is needed, and none was given.", {
    hint: "Set BACKUP_PASSWORD, pass --password-file, or run the command in a terminal.",
  });
}

/** A password to set: from `--new-password-file`, `BACKUP_PASSWORD_NEW`, or typed twice. */
export async function newBackupPassword(file: string | undefined): Promise<string> {
  const stored = await storedPassword({ file, variable: "BACKUP_PASSWORD_NEW" });
  if (stored !== undefined) return stored;
  if (!canPrompt()) {
    throw new IbackupError("PASSWORD_REQUIRED", "A new backup password is needed, and none was given.", {
      hint: "Set BACKUP_PASSWORD_NEW, pass --new-password-file, or run the command in a terminal.",
    });
  }
  note(
    "Keep this password safe. It cannot be recovered, and without it nobody can open or restore the backups.",
  );
  const password = await askHidden("New backup password:");
  if (password !== "" && password === (await askHidden("The same again:"))) return password;
  throw new IbackupError(
    "INVALID_ARGUMENT",
    password === "" ? "The password is empty." : "The two passwords differ.",
    {
      hint: "Nothing was changed. Run the command again.",
    },
  );
}

export async function askHidden(message: string): Promise<string> {
  const { default: password } = await import("@inquirer/password");
  try {
    return await password({ message }, { output: process.stderr });
  } catch (cause) {
    throw new IbackupError("CANCELLED", "Cancelled at the password prompt.", { cause });
  }
}

/** Asks on the terminal. Anything but "y" or "yes" is no. */
export async function confirm(question: string): Promise<boolean> {
  const { createInterface } = await import("node:readline");
  const terminal = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await new Promise<string>((resolve) => {
    terminal.once("close", () => resolve("")).question(`${question} [y/N] `, resolve);
  });
  terminal.close();
  return /^y(es)?$/i.test(answer.trim());
}
