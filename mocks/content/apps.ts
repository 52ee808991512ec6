import { buildXmlPlist } from "../../src/plist/build.js";
import type { PlistDict } from "../../src/plist/values.js";
import { encodePng } from "../personal/png.js";
import { seededBytes } from "../seeded.js";

const ICON_SIZE = 16;

export interface App {
  bundleId: string;
  name: string;
  /** Only apps from the App Store have the SINF and metadata that a restore needs to fetch them again. */
  fromStore: boolean;
  hasIcon: boolean;
}

export function defaultApps(): App[] {
  return [
    { bundleId: "com.example.notes", name: "Notes Plus", fromStore: true, hasIcon: true },
    { bundleId: "com.example.puzzle", name: "Puzzle", fromStore: true, hasIcon: true },
    { bundleId: "com.example.in-house", name: "In-house", fromStore: false, hasIcon: false },
  ];
}

/** Generated files in the apps' containers. */
export const APP_FILES: readonly (readonly [domain: string, path: string, size: number])[] = [
  ["AppDomain-com.example.notes", "Documents/Shopping.note", 412],
  ["AppDomain-com.example.notes", "Documents/Café ☕.note", 1500],
  ["AppDomain-com.example.notes", "Documents/Trips/Lake.note", 4096],
  ["AppDomain-com.example.notes", "Documents/Trips/Map.sketch", 70_000],
  ["AppDomain-com.example.puzzle", "Documents/progress.save", 2048],
  ["AppDomain-com.example.puzzle", "Documents/levels.pack", 300_000],
  ["AppDomain-com.example.in-house", "Documents/forms.dat", 9000],
  ["AppDomainGroup-group.com.example.shared", "settings.dat", 638],
];

export function appAttributes({ bundleId, name, fromStore }: App): PlistDict {
  return {
    CFBundleIdentifier: bundleId,
    CFBundleDisplayName: name,
    CFBundleVersion: "1.0",
    ApplicationType: "User",
    ApplicationSINF: fromStore ? seededBytes(1056, "sinf", bundleId) : undefined,
    iTunesMetadata: fromStore
      ? buildXmlPlist({ itemName: name, softwareVersionBundleId: bundleId })
      : undefined,
  };
}

/** A square of the app's own colour. */
export function appIcon({ bundleId, hasIcon }: App): Buffer | undefined {
  if (!hasIcon) return undefined;
  return encodePng(ICON_SIZE, ICON_SIZE, Buffer.alloc(ICON_SIZE ** 2 * 3, seededBytes(3, "icon", bundleId)));
}
