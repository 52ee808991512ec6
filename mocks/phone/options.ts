import type { PlistDict } from "../../src/plist/values.js";
import { DEFAULT_REMOTE_SETTINGS, type RemoteSettings } from "../remote/settings.js";

export type Transport = "usb" | "network";

/** How the phone behaves. A test may change any of these at any time through `phone.settings`. */
export interface Settings extends RemoteSettings {
  /** The answer to the Trust dialog. A number accepts after that many polls. */
  trust: "accept" | "deny" | "wait" | number;
  /** "enter" shows the prompt and answers it; "wait" waits for `enterPasscode`; "refuse" gives error 208. */
  passcode: "none" | "enter" | "wait" | "refuse";
  locked: boolean;
  unlockedSinceBoot: boolean;
  restoreMode: boolean;
  activated: boolean;
  findMy: boolean;
  iCloudAccount: boolean;
  cloudBackup: boolean;
  /** Backups are encrypted while this is set. */
  password: string | undefined;
  /** PBKDF2 rounds of both stages of the keybag. */
  keybagRounds: number;
  /** Whether a pairing hands out an escrow bag. */
  escrowBag: boolean;
  /** Whether services other than AFC ask for TLS. */
  serviceTls: boolean;
  /** Claims the UDID and accepts every host, but has another key. */
  impostor: boolean;
  lockdownIdleMs: number;
  /** Another host holds the sync lock: for good, or for that many attempts. */
  syncLockHeld: boolean | number;
  /** The most bytes that one AFC read gives. */
  afcReadLimit: number;
  deviceLinkVersion: number;
  /** Whether an interrupted incremental backup can reuse its staged files. */
  keepsWorkingManifest: boolean;
  /** Whether the ForceFullBackup option has any effect. */
  honoursForceFull: boolean;
  /** Whether a backup's files are read from temporary names, which do not show what they are. */
  temporaryNames: boolean;
  /** A phone creates, and later lists, all 256 folders of a backup. Only those in use make a small backup much quicker. */
  createsEveryFolder: boolean;
  /** Bytes added to the estimate of the space that a backup needs. */
  extraSpaceNeeded: number;
  /** The phone's own free bytes. */
  freeSpace: number;
  heartbeatMs: number;
  /** How long it stays awake on the network without a power assertion or a datagram. Unset, for ever. */
  sleepsAfterMs: number | undefined;
  /** How long a datagram takes to wake it. */
  wakeMs: number;
  /** How long a restart keeps the phone away. */
  rebootMs: number;
  /** The layout of `NetworkAddress`. */
  sockaddr: "linux" | "bsd";
  /** usbmuxd lists the network entry but refuses to connect to it. */
  refusesNetworkConnect: boolean;
  /** usbmuxd lists the UDID without its dash. */
  listedWithoutDash: boolean;
}

export const DEFAULT_SETTINGS: Readonly<Settings> = {
  ...DEFAULT_REMOTE_SETTINGS,
  trust: "accept",
  passcode: "enter",
  locked: false,
  unlockedSinceBoot: true,
  restoreMode: false,
  activated: true,
  findMy: false,
  iCloudAccount: true,
  cloudBackup: false,
  password: undefined,
  keybagRounds: 10,
  escrowBag: true,
  serviceTls: true,
  impostor: false,
  lockdownIdleMs: 60_000,
  syncLockHeld: false,
  afcReadLimit: 1024 * 1024,
  deviceLinkVersion: 400,
  keepsWorkingManifest: true,
  honoursForceFull: false,
  temporaryNames: false,
  createsEveryFolder: true,
  extraSpaceNeeded: 0,
  freeSpace: 100 * 1024 ** 3,
  heartbeatMs: 10_000,
  sleepsAfterMs: undefined,
  wakeMs: 1000,
  rebootMs: 0,
  sockaddr: "linux",
  refusesNetworkConnect: false,
  listedWithoutDash: false,
};

/** Generated files: each has `size` bytes, or a size between the two given. */
export interface Bulk {
  count: number;
  size: number | readonly [min: number, max: number];
}

export interface PhoneOptions extends Partial<Settings> {
  /** Decides the UDID, the keys and the content. By default the phone's position, from 1. */
  seed?: number;
  /** An Apple TV pairs by PIN, and usbmuxd neither lists it nor has its record. */
  kind?: "iphone" | "apple-tv";
  udid?: string;
  name?: string;
  productType?: string;
  iosVersion?: string;
  /** Where usbmuxd lists the phone at the start. */
  connection?: Transport | "both" | "none";
  /** Start with a pairing, and its record in usbmuxd. */
  paired?: boolean;
  /** The first value of EnableWifiConnections. True if the phone starts on the network. */
  wifi?: boolean;
  /** Announce another MAC address by Bonjour than the one that a pairing records. */
  privateMac?: boolean;
  clock?: Date;
  /** Lockdown values by domain, "" being the root. `undefined` removes a value. */
  values?: Readonly<Record<string, PlistDict>>;
  /** Whether the phone holds messages, contacts and photos. */
  personal?: boolean;
  bulk?: Bulk | readonly Bulk[];
}
