import { readFile } from "node:fs/promises";
import { Unlocker } from "../../backup/keys/unlocker.js";
import { hasCode, IbackupError } from "../../core/errors.js";
import { errnoOf } from "../../core/system-errors.js";
import { firstLine } from "../../core/text.js";
import { typedPath } from "../../core/typed-path.js";
import { note, oneLine, warn } from "./output.js";
import { askHidden, canPrompt } from "./prompts.js";

const TRIES = 3;
const WRONG = "That password is wrong. It is the backup's own, not the phone's passcode.";

type Prefix = "" | "new-";
export type PasswordArguments = Partial<
  Record<`${Prefix}password-${"file" | "command"}`, string | undefined>
>;

/** The password from `--password-command`, `--password-file`, the configured file, or `BACKUP_PASSWORD`. */
export async function storedPassword(
  args: PasswordArguments,
  configuredFile?: string,
): Promise<string | undefined> {
  const given = await fromOptions(args["password-command"], args["password-file"] ?? configuredFile);
  return given ?? (process.env.BACKUP_PASSWORD || undefined);
}

/** The same for `--new-password-command`, `--new-password-file` and `BACKUP_PASSWORD_NEW`. */
export async function storedNewPassword(args: PasswordArguments): Promise<string | undefined> {
  const given = await fromOptions(args["new-password-command"], args["new-password-file"]);
  return given ?? (process.env.BACKUP_PASSWORD_NEW || undefined);
}

// Errors name neither the command nor an unreadable file, since people put the password itself there.
async function fromOptions(
  command: string | undefined,
  file: string | undefined,
): Promise<string | undefined> {
  if (command !== undefined) return passwordIn(await outputOf(command), "The password command's output");
  if (file === undefined) return undefined;
  const bytes = await readFile(typedPath(file)).catch((cause: unknown) => {
    throw new IbackupError("PASSWORD_REQUIRED", `The password file cannot be read (${errnoOf(cause)}).`, {
      hint: "Check the option, or password-file in the config file: each takes the path of a file whose first line is the password.",
    });
  });
  return passwordIn(bytes, `The password file ${file}`);
}

function passwordIn(bytes: Uint8Array, what: string): string {
  const password = firstLine(bytes, what);
  if (password) return password;
  throw new IbackupError("PASSWORD_REQUIRED", `${what} has no password: its first line is empty.`, {
    hint: "Put the password alone on the first line.",
  });
}

/** The command keeps the terminal, on which a password manager may have to ask. */
async function outputOf(command: string): Promise<Buffer> {
  const { spawn } = await import("node:child_process");
  const chunks: Buffer[] = [];
  const ending = await new Promise<number | string | null>((resolve) => {
    if (command.trim() === "") return resolve("it is empty");
    const child = spawn(command, { shell: true, stdio: ["inherit", "pipe", "inherit"] });
    child.stdout.on("data", (chunk: Buffer) => chunks.push(chunk));
    child
      .on("error", (error) => resolve(errnoOf(error) ?? "no shell"))
      .on("close", (code, signal) => resolve(code ?? signal));
  });
  if (ending === 0) return Buffer.concat(chunks);
  const reason = typeof ending === "number" ? `exit code ${ending}` : ending;
  throw new IbackupError("PASSWORD_REQUIRED", `The password command failed (${reason}).`, {
    hint: "It runs in a shell, and must print the password as its first line.",
  });
}

/**
 * Runs work that may ask for the password of an existing backup. A typed one that is wrong gets two more
 * tries, for which the work starts again: a wrong password shows before anything is written.
 */
export async function withPassword<Result>(
  args: PasswordArguments,
  work: (password: () => Promise<string>) => Promise<Result>,
): Promise<Result> {
  let stored: Promise<string | undefined> | undefined;
  return withTries((ask) =>
    work(async () => {
      stored ??= storedPassword(args);
      const password = await stored;
      if (password !== undefined) return password;
      if (canPrompt()) return ask("Backup password:");
      throw noPassword();
    }),
  );
}

/**
 * For work on things that may each have their own password. On a terminal, each that no known password opens
 * is asked for by name, with three tries.
 */
export async function passwordsFor(
  args: PasswordArguments & { "other-password-file"?: string[] | undefined },
  configuredFile?: string,
): Promise<Unlocker> {
  const known: string[] = [];
  for (const file of args["other-password-file"] ?? [])
    known.push((await fromOptions(undefined, file)) ?? "");
  let stored: Promise<string | undefined> | undefined;
  const given = (): Promise<string | undefined> => (stored ??= storedPassword(args, configuredFile));
  const ask = async (what: string | undefined, tries: number): Promise<string | undefined> => {
    if (!canPrompt() || tries > TRIES || (what === undefined && (await given()) !== undefined))
      return undefined;
    if (tries > 1) note(WRONG);
    const question = what === undefined ? "Backup password" : oneLine(`Password of ${what}`);
    return askHidden(tries === 1 ? `${question}:` : `${question}, try ${tries} of ${TRIES}:`);
  };
  return new Unlocker(async () => (await given()) ?? Promise.reject(noPassword()), { known, ask });
}

function noPassword(): IbackupError {
  return new IbackupError("PASSWORD_REQUIRED", "The backup password is needed, and none was given.", {
    hint: "Set BACKUP_PASSWORD, pass --password-file or --password-command, or run the command in a terminal.",
  });
}

/** Runs `work` again if it fails on a password that it got from `ask`. */
export async function withTries<Result>(
  work: (ask: (question: string) => Promise<string>) => Promise<Result>,
): Promise<Result> {
  for (let tries = 1; ; tries++) {
    let asked = false;
    try {
      return await work((question) => {
        asked = true;
        return askHidden(tries === 1 ? question : `${question.slice(0, -1)}, try ${tries} of ${TRIES}:`);
      });
    } catch (error) {
      if (!asked || tries === TRIES || !hasCode(error, "WRONG_PASSWORD")) throw error;
      note(WRONG);
    }
  }
}

/** A password to set: the stored one, or one that is typed twice. */
export async function newPassword(stored: string | undefined): Promise<string> {
  const password = stored ?? (await typedTwice());
  // What Node.js makes of a variable or a terminal in another encoding.
  if (password.includes("\uFFFD")) {
    throw new IbackupError("INVALID_ARGUMENT", "The new password is not valid UTF-8 text.", {
      hint: "Nothing was changed. Give it in a file that is saved as UTF-8.",
    });
  }
  if (password !== password.trim())
    warn("The new password begins or ends with a space. That space is part of it, and must be typed too.");
  return password;
}

async function typedTwice(): Promise<string> {
  if (!canPrompt()) {
    throw new IbackupError("PASSWORD_REQUIRED", "A new backup password is needed, and none was given.", {
      hint: "Set BACKUP_PASSWORD_NEW, pass --new-password-file, or run the command in a terminal.",
    });
  }
  note(
    "Keep this password safe. It cannot be recovered, and without it nobody can open or restore the backups.",
  );
  for (let tries = 1; ; tries++) {
    const password = await askHidden("New backup password:");
    if (password !== "" && password === (await askHidden("The same again:"))) return password;
    const problem = password === "" ? "The password is empty." : "The two passwords differ.";
    if (tries === TRIES)
      throw new IbackupError("INVALID_ARGUMENT", problem, {
        hint: "Nothing was changed. Run the command again.",
      });
    note(`${problem} Try again.`);
  }
}
