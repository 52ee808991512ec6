import { plistIfReadable } from "../../backup/summary.js";
import { hasCode } from "../../core/errors.js";
import { parsePlist } from "../../plist/parse.js";
import { asBuffer, asDict, asString } from "../../plist/values.js";
import type { OpenSnapshot } from "./open-snapshot.js";

const SYSTEM_TITLES: readonly [string, string][] = [
  ["CameraRollDomain", "Camera roll"],
  ["MediaDomain", "Attachments and recordings"],
  ["HomeDomain", "Messages, contacts and settings"],
  ["HealthDomain", "Health"],
  ["KeychainDomain", "Keychain"],
  ["WirelessDomain", "Mobile network"],
  ["BooksDomain", "Books"],
  ["TonesDomain", "Ringtones"],
];

/** What people call each app or domain: by the App Store's name where the backup has it, else by the end of its id. */
export async function appTitles({ backup }: OpenSnapshot): Promise<(app: string) => string> {
  const titles = new Map(SYSTEM_TITLES);
  const apps = asDict(plistIfReadable(backup.path, "Info.plist")?.Applications) ?? {};
  for (const [id, app] of Object.entries(apps)) {
    const metadata = asBuffer(asDict(app)?.iTunesMetadata);
    try {
      const title = metadata && asString(asDict(parsePlist(metadata))?.itemName);
      if (title) titles.set(id, title);
    } catch (error) {
      if (!hasCode(error, "MALFORMED_DATA")) throw error;
    }
  }
  return (app) => {
    const word = app.split(".").findLast((part) => !/^(shared|private|ios|iphone|app|)$/i.test(part)) ?? app;
    return titles.get(app) ?? word.replace(/Domain$/, "").replace(/^./, (letter) => letter.toUpperCase());
  };
}
