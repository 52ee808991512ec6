import { throwIfCancelled } from "../../core/errors.js";
import { interruptSignal } from "./interrupt.js";
import { note } from "./output.js";
import { askHidden, canPrompt } from "./prompts.js";

/** The PIN that a device shows: from a prompt, or the first line of standard input, which may stay open. */
export async function askPin(): Promise<string> {
  if (canPrompt()) return askHidden("PIN on the device's screen:");
  note("Waiting for the PIN on standard input.");
  const { createInterface } = await import("node:readline");
  const lines = createInterface({ input: process.stdin, signal: interruptSignal() });
  const line = await new Promise<string>((resolve) =>
    lines.once("line", resolve).once("close", () => resolve("")),
  );
  process.stdin.destroy();
  lines.close();
  throwIfCancelled(interruptSignal());
  return line;
}
