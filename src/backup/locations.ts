import { homedir } from "node:os";
import { join } from "node:path";
import { namesIn } from "../core/files.js";

export interface Location {
  folder: string;
  source: "finder" | "itunes" | "imazing";
}

/**
 * Where other programs keep backups. The folders below the home folder are tried on every system,
 * since a home folder can be a copy or a mount of another computer's.
 */
export function usualLocations(): Location[] {
  const support = join(homedir(), "Library", "Application Support");
  const appData = process.env.APPDATA || join(homedir(), "AppData", "Roaming");
  return [
    { source: "finder", folder: join(support, "MobileSync", "Backup") },
    { source: "itunes", folder: join(appData, "Apple Computer", "MobileSync", "Backup") },
    { source: "itunes", folder: join(process.env.USERPROFILE || homedir(), "Apple", "MobileSync", "Backup") },
    { source: "imazing", folder: join(support, "iMazing", "Backups") },
    { source: "imazing", folder: join(appData, "iMazing", "Backups") },
    ...drives().map((drive): Location => ({ source: "imazing", folder: join(drive, "iMazing.Backups") })),
  ];
}

function drives(): string[] {
  if (process.platform === "win32") return [..."CDEFGHIJKLMNOPQRSTUVWXYZ"].map((letter) => `${letter}:\\`);
  return process.platform === "darwin" ? namesIn("/Volumes").map((name) => join("/Volumes", name)) : [];
}
