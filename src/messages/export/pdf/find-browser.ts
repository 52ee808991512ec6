import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { canRun, findProgram } from "../../../convert/programs.js";
import { IbackupError } from "../../../core/errors.js";

/** Ubuntu's chromium-browser can be a script that only says how to install it, so it comes last. */
const NAMES = ["chromium", "google-chrome", "google-chrome-stable", "microsoft-edge", "chromium-browser"];
const MAC_APPS = ["Chromium", "Google Chrome", "Microsoft Edge"];
const WINDOWS_PROGRAMS = [
  "Chromium/Application/chrome.exe",
  "Google/Chrome/Application/chrome.exe",
  "Microsoft/Edge/Application/msedge.exe",
];

/** The browser that is named, by its path or as on the PATH; else any Chromium, Chrome or Edge. */
export function findBrowser(named?: string): string | undefined {
  if (named === undefined) return findProgram(...NAMES) ?? usualPlaces().find(canRun);
  const found = /[/\\]/.test(named) ? [resolve(named)].find(canRun) : findProgram(named);
  if (found) return found;
  throw new IbackupError("NOT_FOUND", `There is no program at ${named} to print with.`, {
    hint: "Name the program file of Chromium, Chrome or Edge. On a Mac it is in the app, under Contents/MacOS.",
  });
}

function usualPlaces(): string[] {
  if (process.platform === "darwin") {
    return ["/Applications", join(homedir(), "Applications")].flatMap((folder) =>
      MAC_APPS.map((app) => join(folder, `${app}.app/Contents/MacOS`, app)),
    );
  }
  const folders = ["LOCALAPPDATA", "PROGRAMFILES", "PROGRAMFILES(X86)"].flatMap(
    (name) => process.env[name] ?? [],
  );
  return folders.flatMap((folder) => WINDOWS_PROGRAMS.map((program) => join(folder, program)));
}
