import { execFile, spawn } from "node:child_process";
import type { Socket } from "node:net";
import { onAbort } from "../../core/abort.js";
import type { AgentEvent } from "./events.js";

const OUTPUT_TAIL = 2000;
const KILL_AFTER_MS = 1000;
const ON_WINDOWS = process.platform === "win32";
/** Linux refuses a larger variable, and cmd a longer line, and with it the whole command. */
const MAX_VALUE_LENGTH = ON_WINDOWS ? 4000 : 16_000;

/** Runs the user's command in the shell. The event reaches it only through the environment. */
export function runHook(command: string, event: AgentEvent, signal: AbortSignal): Promise<void> {
  // cmd pastes a variable into the line before it reads that, so a quote in a phone's name would end the user's own.
  const clean = (text: string): string =>
    (ON_WINDOWS ? text.replaceAll('"', "'").replace(/[\r\n]+/g, " ") : text)
      .replaceAll("\0", "")
      .slice(0, MAX_VALUE_LENGTH);
  const env = {
    ...process.env,
    BACKUP_PASSWORD: undefined,
    BACKUP_PASSWORD_NEW: undefined,
    IBACKUP_EVENT: event.event,
    IBACKUP_CODE: event.code ?? "",
    IBACKUP_UDID: event.udid,
    IBACKUP_DEVICE_NAME: clean(event.deviceName),
    IBACKUP_PATH: event.path,
    IBACKUP_URL: event.url ?? "",
    IBACKUP_MESSAGE: clean(event.message),
  };
  // In a process group of its own, so that stopping it also stops what it started.
  const options = { shell: true, env, detached: !ON_WINDOWS, windowsHide: true };
  return new Promise((resolve, reject) => {
    const child = spawn(command, { ...options, stdio: ["ignore", "pipe", "pipe"] });
    let output = "";
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding("utf8").on("data", (text: string) => {
        output = (output + text).slice(-OUTPUT_TAIL);
      });
    }
    const kill = (name: NodeJS.Signals): void => {
      try {
        if (child.pid === undefined) return;
        if (!ON_WINDOWS) process.kill(-child.pid, name);
        else if (name === "SIGKILL") child.kill();
        else execFile("taskkill", ["/pid", String(child.pid), "/t", "/f"], { windowsHide: true }, () => {});
      } catch {}
    };
    let force: NodeJS.Timeout | undefined;
    const stopWatching = onAbort(signal, () => {
      kill("SIGTERM");
      force = setTimeout(() => kill("SIGKILL"), KILL_AFTER_MS);
    });
    child.on("error", reject).on("exit", (code, killedBy) => {
      stopWatching();
      clearTimeout(force);
      // What it left running in the background may hold the pipes for good, and must not hold the agent.
      for (const stream of [child.stdout, child.stderr]) (stream as Socket).unref();
      if (code === 0) return resolve();
      const outcome = signal.aborted ? "it was stopped" : `it ended with ${killedBy ?? `exit code ${code}`}`;
      setTimeout(() => reject(new Error(output.trim() ? `${outcome}: ${output.trim()}` : outcome)), 20);
    });
  });
}
