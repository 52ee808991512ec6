import { spawn } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import { basename, delimiter, isAbsolute, join } from "node:path";
import { onAbort } from "../core/abort.js";
import { IbackupError } from "../core/errors.js";

const KEPT_CHARACTERS = 16_000;

export interface RunOptions {
  folder: string;
  signal: AbortSignal;
  onOutput?: ((text: string) => void) | undefined;
}

/** The first of these programs on the PATH. Its relative entries are passed over. */
export function findProgram(...names: string[]): string | undefined {
  const folders = (process.env.PATH ?? "").split(delimiter).filter((folder) => isAbsolute(folder));
  const suffix = process.platform === "win32" ? ".exe" : "";
  return names.flatMap((name) => folders.map((folder) => join(folder, name + suffix))).find(canRun);
}

/** Runs a program with no shell and no input, and gives the end of its standard error. The signal kills it. */
export function runProgram(path: string, args: string[], options: RunOptions): Promise<string> {
  const { folder, signal, onOutput = () => {} } = options;
  const { BACKUP_PASSWORD, BACKUP_PASSWORD_NEW, FFREPORT, ...env } = process.env;
  return new Promise((resolve, reject) => {
    const child = spawn(path, args, {
      cwd: folder,
      env,
      stdio: ["ignore", "pipe", "pipe"],
      windowsHide: true,
    });
    let said = "";
    child.stdout.setEncoding("utf8").on("data", onOutput);
    child.stderr.setEncoding("utf8").on("data", (text: string) => {
      said = (said + text).slice(-KEPT_CHARACTERS);
    });
    const stopWatching = onAbort(signal, () => {
      child.kill("SIGKILL");
      // A wrapper's own child could hold these open for ever.
      child.stdout.destroy();
      child.stderr.destroy();
    });
    child.on("error", reject).on("close", (code, killedBy) => {
      stopWatching();
      if (code === 0) return resolve(said);
      const complaint = said.trim().split("\n")[0]?.slice(0, 200) || `ended with ${code ?? killedBy}`;
      reject(new IbackupError("MALFORMED_DATA", `${basename(path)}: ${complaint.trim()}`));
    });
  });
}

export function canRun(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
