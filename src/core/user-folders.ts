import { homedir } from "node:os";
import { join } from "node:path";

function userFolder(xdgVariable: string, xdgDefault: string, windowsVariable: string): string {
  const chosen = process.env[xdgVariable];
  if (chosen) return join(chosen, "ibackup");
  if (process.platform === "darwin") return join(homedir(), "Library/Application Support/ibackup");
  if (process.platform === "win32") return join(process.env[windowsVariable] || homedir(), "ibackup");
  return join(homedir(), xdgDefault, "ibackup");
}

export const dataFolder = (): string => userFolder("XDG_DATA_HOME", ".local/share", "LOCALAPPDATA");
export const stateFolder = (): string => userFolder("XDG_STATE_HOME", ".local/state", "LOCALAPPDATA");
export const configFolder = (): string => userFolder("XDG_CONFIG_HOME", ".config", "APPDATA");
