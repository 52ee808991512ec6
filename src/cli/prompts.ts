import { readFile } from "node:fs/promises";
import { IbackupError } from "../core/errors.js";
import { decodeText } from "../core/text.js";

export const canPrompt = (): boolean => process.stdin.isTTY === true;

export interface PasswordSources {
  /** The value of `--password-file`. */
  file: string | undefined;
  variable: "BACKUP_PASSWORD" | "BACKUP_PASSWORD_NEW";
}

/** A password from a file's first line, else from the environment. */
export async function storedPassword({ file, variable }: PasswordSources): Promise<string | undefined> {
  if (file === undefined) return process.env[variable] || undefined;
  const [password] = decodeText(await readFile(file)).split(/\r\n|\r|\n/);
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
