import { spawn } from "node:child_process";
import type { Socket } from "node:net";
import { tracer } from "./trace.js";

/** A shorter job ends before any computer falls asleep, and need not pay for a process. */
const DELAY_MS = 2000;
/** ES_CONTINUOUS and ES_SYSTEM_REQUIRED. */
const WINDOWS_REQUEST = `(Add-Type -PassThru -Name Power -MemberDefinition '[DllImport("kernel32")] public static extern uint SetThreadExecutionState(uint flags);')::SetThreadExecutionState(2147483649); [Console]::In.ReadToEnd()`;

/** Each holds sleep off until its input ends, so it cannot outlive this process, however that ends. */
const HOLDERS: Partial<Record<NodeJS.Platform, [program: string, ...args: string[]]>> = {
  darwin: ["caffeinate", "-i", "cat"],
  linux: [
    "systemd-inhibit",
    "--what=idle:sleep",
    "--who=ibackup",
    "--why=Transferring a phone's backup",
    "cat",
  ],
  win32: [
    "powershell.exe",
    "-NoProfile",
    "-EncodedCommand",
    Buffer.from(WINDOWS_REQUEST, "utf16le").toString("base64"),
  ],
};

const trace = tracer("power");

/** Keeps the computer from falling asleep by itself, where it can, until the function that it gives is called. */
export function stayAwake(): () => void {
  const [program, ...args] = HOLDERS[process.platform] ?? [];
  let input: Socket | undefined;
  const hold = (): void => {
    if (program === undefined) return;
    const env = { ...process.env, BACKUP_PASSWORD: undefined, BACKUP_PASSWORD_NEW: undefined };
    const holder = spawn(program, args, { env, stdio: ["pipe", "ignore", "ignore"], windowsHide: true });
    holder.on("error", (error) => trace("cannot hold sleep off: %s", error)).unref();
    input = (holder.stdin as Socket | undefined)?.on("error", () => {}).unref();
  };
  const timer = setTimeout(hold, DELAY_MS).unref();
  return () => {
    clearTimeout(timer);
    input?.destroy();
  };
}
