import { IbackupError } from "../../core/errors.js";

export const canPrompt = (): boolean => process.stdin.isTTY === true;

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
