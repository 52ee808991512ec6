import { randomBytes } from "node:crypto";
import { buffer } from "node:stream/consumers";
import type { Session } from "../../lockdown/session.js";
import { asDict, asString, type PlistDict } from "../../plist/values.js";
import type { Afc } from "../../services/afc.js";
import { listApps } from "../../services/apps.js";
import { fetchIcons } from "../../services/icons.js";
import { unlessRefused } from "../backup-service/request.js";

const FROM_LOCKDOWN = {
  "Build Version": "BuildVersion",
  "Device Name": "DeviceName",
  "Display Name": "DeviceName",
  ICCID: "IntegratedCircuitCardIdentity",
  IMEI: "InternationalMobileEquipmentIdentity",
  MEID: "MobileEquipmentIdentifier",
  "Phone Number": "PhoneNumber",
  "Product Type": "ProductType",
  "Product Version": "ProductVersion",
  "Serial Number": "SerialNumber",
} as const;

const ITUNES_FILES = [
  "ApertureAlbumPrefs",
  "IC-Info.sidb",
  "IC-Info.sidv",
  "PhotosFolderAlbums",
  "PhotosFolderName",
  "PhotosFolderPrefs",
  "VoiceMemos.plist",
  "iPhotoAlbumPrefs",
  "iTunesApplicationIDs",
  "iTunesPrefs",
  "iTunesPrefs.plist",
];

/** The one file of a backup that the host writes. A key whose source the phone lacks is left out. */
export async function collectInfo(
  session: Session,
  afc: Afc | undefined,
  warn: (message: string) => void,
): Promise<PlistDict> {
  const iTunesVersion = await session.optionalValue("com.apple.mobile.iTunes", "MinITunesVersion");
  const iTunesSettings = await session.optionalValue("com.apple.iTunes");
  const apps = await describeApps(session);
  if (!apps) warn("The phone would not list its apps, so a restore of this backup will not reinstall them.");

  const readFile = async (path: string): Promise<Buffer | undefined> =>
    afc && unlessRefused(session, buffer(afc.read(path)));
  const iTunesFiles: PlistDict = {};
  for (const name of ITUNES_FILES) iTunesFiles[name] = await readFile(`/iTunes_Control/iTunes/${name}`);

  return {
    ...Object.fromEntries(
      Object.entries(FROM_LOCKDOWN).map(([key, source]) => [key, session.values[source]]),
    ),
    ...apps,
    GUID: randomBytes(16).toString("hex").toUpperCase(),
    "Last Backup Date": new Date(),
    "Target Identifier": session.udid,
    "Target Type": "Device",
    "Unique Identifier": session.udid.toUpperCase(),
    "iBooks Data 2": await readFile("/Books/iBooksData2.plist"),
    "iTunes Files": iTunesFiles,
    "iTunes Settings": asDict(iTunesSettings) ?? {},
    "iTunes Version": asString(iTunesVersion) ?? "10.0.1",
  };
}

async function describeApps(session: Session): Promise<PlistDict | undefined> {
  const apps = await unlessRefused(session, listApps(session));
  if (!apps) return undefined;
  const fromStore = apps.filter(({ licence, storeMetadata }) => licence && storeMetadata);
  const icons = await unlessRefused(
    session,
    fetchIcons(
      session,
      fromStore.map(({ bundleId }) => bundleId),
    ),
  );
  const entries = fromStore.map(({ bundleId, licence, storeMetadata }): [string, PlistDict] => [
    bundleId,
    { ApplicationSINF: licence, iTunesMetadata: storeMetadata, PlaceholderIcon: icons?.get(bundleId) },
  ]);
  return {
    Applications: Object.fromEntries(entries),
    "Installed Applications": apps.map(({ bundleId }) => bundleId),
  };
}
