import type { PlistDict, PlistValue } from "../../src/plist/values.js";
import type { Settings } from "../phone/options.js";
import { seededUuid } from "../seeded.js";
import { encodeBinary } from "../wire/encode-binary.js";
import type { App } from "./apps.js";
import { tallyFiles } from "./census.js";
import type { Content } from "./content.js";
import { type Entries, ManifestDatabase } from "./database.js";
import { chunksOf } from "./entry.js";
import { Keybag } from "./keybag.js";

/** A manifest with more rows is updated in place. A smaller one is rebuilt, so its bytes have no history. */
export const LARGE_MANIFEST = 5000;
export const STATUS_VERSION = "3.3";
const REMEMBERED = 3;
const MANIFEST_KEY = { label: "manifest", protectionClass: 4 } as const;
const LOCKDOWN_KEYS = [
  "BuildVersion",
  "DeviceName",
  "ProductType",
  "ProductVersion",
  "SerialNumber",
  "UniqueDeviceID",
];

/** The phone's files at one moment, and the Manifest.db that describes them. */
export interface Manifest {
  revision: number;
  entries: Entries;
  /** Set if the backup is encrypted. */
  keybag: Keybag | undefined;
  /** As stored. */
  database: Buffer;
}

export interface BackupStatus {
  state: "uploading" | "moving" | "removing" | "finished";
  isFull: boolean;
  backupState: string;
}

export const FINISHED: BackupStatus = { state: "finished", isFull: false, backupState: "new" };

/** What a backup describes. */
export interface Described {
  readonly seed: number;
  readonly clock: Date;
  readonly settings: Settings;
  readonly content: Content;
  readonly apps: App[];
  readonly values: {
    domain(name: string): PlistDict;
    get(domain: string, key: string): PlistValue | undefined;
  };
}

/** Makes the three files that describe a backup. */
export class Manifests {
  /** The latest first. A Manifest.db that equals one of these needs no parsing. */
  recent: Manifest[] = [];
  /** Of the Status.plist that the last backup found. */
  foundUuid: string | undefined;
  readonly #phone: Described;
  #keybag: Keybag | undefined;
  #large: ManifestDatabase | undefined;

  constructor(phone: Described) {
    this.#phone = phone;
  }

  get uuid(): string {
    return this.foundUuid ?? seededUuid("backup", this.#phone.seed);
  }

  get keybag(): Keybag {
    this.#keybag ??= Keybag.fromSeed(this.#phone.seed);
    return this.#keybag;
  }

  /** Unencrypted backups carry a keybag too. */
  get lockedKeybag(): Buffer {
    const { password = "", keybagRounds } = this.#phone.settings;
    return this.keybag.lock(password, keybagRounds);
  }

  current(): Manifest {
    const { content, settings } = this.#phone;
    const keybag = settings.password === undefined ? undefined : this.keybag;
    const [latest] = this.recent;
    if (latest?.revision === content.revision && latest.keybag === keybag) return latest;
    const entries = content.backedUp(keybag !== undefined);
    // Counted now, so that no backup waits for it.
    tallyFiles(entries);
    const plain = this.#build(entries, keybag);
    const database = keybag ? Buffer.concat([...keybag.encrypt(MANIFEST_KEY.label, chunksOf(plain))]) : plain;
    const manifest = { revision: content.revision, entries, keybag, database };
    this.recent = [manifest, ...this.recent].slice(0, REMEMBERED);
    return manifest;
  }

  plist({ keybag }: Manifest): Buffer {
    const { apps, clock, settings, values } = this.#phone;
    const root = values.domain("");
    const applications = apps.map(({ bundleId, name }) => [
      bundleId,
      {
        CFBundleIdentifier: bundleId,
        CFBundleVersion: "1.0",
        ContainerContentClass: "Data/Application",
        Path: `/var/containers/Bundle/Application/${seededUuid("app", bundleId)}/${name}.app`,
      },
    ]);
    return encodeBinary({
      BackupKeyBag: this.lockedKeybag,
      Version: "10.0",
      Date: clock,
      RequiredProductVersion: String(root.ProductVersion).split(".", 2).join("."),
      SystemDomainsVersion: "24.0",
      ManifestKey: keybag?.wrappedKey(MANIFEST_KEY.label, MANIFEST_KEY.protectionClass),
      WasPasscodeSet: settings.passcode !== "none",
      Lockdown: Object.fromEntries(LOCKDOWN_KEYS.map((key) => [key, root[key]])),
      Applications: Object.fromEntries(applications),
      IsEncrypted: keybag !== undefined,
    });
  }

  statusPlist({ state, isFull, backupState }: BackupStatus): Buffer {
    return encodeBinary({
      IsFullBackup: isFull,
      Version: STATUS_VERSION,
      UUID: this.uuid,
      Date: this.#phone.clock,
      BackupState: backupState,
      SnapshotState: state,
    });
  }

  #build(entries: Entries, keybag: Keybag | undefined): Buffer {
    const kept = this.#large;
    const isLarge = entries.size > LARGE_MANIFEST;
    const database = kept && isLarge && kept.keybag === keybag ? kept : new ManifestDatabase(keybag);
    const bytes = database.update(entries);
    if (kept !== database) kept?.close();
    if (!isLarge) database.close();
    this.#large = isLarge ? database : undefined;
    return bytes;
  }
}
