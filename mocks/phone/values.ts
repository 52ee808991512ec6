import type { PlistDict, PlistValue } from "../../src/plist/values.js";
import { seededBytes, seededHex } from "../seeded.js";
import { publicKeyPem } from "./certificates.js";
import type { Device } from "./device.js";
import type { PhoneOptions } from "./options.js";
import type { Pairings } from "./pairings.js";

export const WIRELESS_DOMAIN = "com.apple.mobile.wireless_lockdown";

/** The root values that a host may read without a session. */
export const PUBLIC_KEYS = [
  "BuildVersion",
  "DeviceClass",
  "DeviceName",
  "DevicePublicKey",
  "HardwareModel",
  "ProductName",
  "ProductType",
  "ProductVersion",
  "ProtocolVersion",
  "UniqueChipID",
  "UniqueDeviceID",
  "WiFiAddress",
];

const MODELS = {
  iphone: {
    name: "Simulated iPhone",
    deviceClass: "iPhone",
    hardware: "D37AP",
    system: "iPhone OS",
    productType: "iPhone15,4",
  },
  "apple-tv": {
    name: "Simulated Apple TV",
    deviceClass: "AppleTV",
    hardware: "J255AP",
    system: "Apple TVOS",
    productType: "AppleTV14,1",
  },
} as const;

type Owner = Omit<Device, "values"> & { readonly pairings: Pick<Pairings, "deviceKey"> };

/** What lockdown knows, by domain. The root domain is "". */
export class Values {
  readonly #phone: Owner;
  readonly #stored: Map<string, PlistDict>;

  constructor(phone: Owner, options: PhoneOptions) {
    this.#phone = phone;
    this.#stored = new Map(Object.entries(initialValues(phone, options)));
    for (const [domain, values] of Object.entries(options.values ?? {})) {
      this.#stored.set(domain, { ...this.#stored.get(domain), ...values });
    }
  }

  domain(domain: string): PlistDict {
    return { ...this.#fromSettings(domain), ...this.#stored.get(domain) };
  }

  get(domain: string, key: string): PlistValue | undefined {
    const values = this.domain(domain);
    return Object.hasOwn(values, key) ? values[key] : undefined;
  }

  /** `undefined` removes the value. */
  set(domain: string, key: string, value: PlistValue | undefined): void {
    this.#stored.set(domain, { ...this.#stored.get(domain), [key]: value });
  }

  #fromSettings(domain: string): PlistDict {
    const { settings, pairings, clock } = this.#phone;
    switch (domain) {
      case "":
        return {
          ActivationState: settings.activated ? "Activated" : "Unactivated",
          DevicePublicKey: publicKeyPem(pairings.deviceKey),
          PasswordProtected: settings.locked,
          TimeIntervalSince1970: clock.getTime() / 1000,
        };
      case "com.apple.mobile.backup":
        return {
          WillEncrypt: settings.password !== undefined,
          RequiresEncryption: 0,
          CloudBackupEnabled: settings.cloudBackup,
        };
      case "com.apple.fmip":
        return { IsAssociated: settings.findMy };
      case "com.apple.disk_usage":
        return { TotalDataCapacity: 128 * 1024 ** 3, TotalDataAvailable: settings.freeSpace };
      default:
        return {};
    }
  }
}

function initialValues({ seed, udid }: Owner, options: PhoneOptions): Record<string, PlistDict> {
  const digits = (count: number, label: string): string =>
    [...seededBytes(count, label, seed)].map((byte) => byte % 10).join("");
  const mac = (label: string): string =>
    `02${seededHex(10, label, seed)}`.toLowerCase().replace(/..(?!$)/g, "$&:");
  const onNetwork = options.connection === "network" || options.connection === "both";
  const model = MODELS[options.kind ?? "iphone"];
  return {
    "": {
      BuildVersion: "22F76",
      DeviceClass: model.deviceClass,
      DeviceName: options.name ?? (seed === 1 ? model.name : `${model.name} ${seed}`),
      HardwareModel: model.hardware,
      IntegratedCircuitCardIdentity: `8900${digits(16, "iccid")}`,
      InternationalMobileEquipmentIdentity: `00${digits(13, "imei")}`,
      PhoneNumber: "+1 (202) 555-0100",
      ProductName: model.system,
      ProductType: options.productType ?? model.productType,
      ProductVersion: options.iosVersion ?? "18.5",
      ProtocolVersion: "2",
      SerialNumber: `SIM${seededHex(8, "serial", seed)}`,
      TimeZone: "UTC",
      TimeZoneOffsetFromUTC: 0,
      TrustedHostAttached: true,
      UniqueChipID: seededBytes(6, "chip", seed).readUIntBE(0, 6),
      UniqueDeviceID: udid,
      WiFiAddress: mac("mac"),
    },
    "com.apple.mobile.battery": {
      BatteryCurrentCapacity: 87,
      BatteryIsCharging: true,
      ExternalConnected: true,
      FullyCharged: false,
    },
    "com.apple.mobile.iTunes": { MinITunesVersion: "12.12.10", FamilyID: 2n ** 64n - 1n },
    "com.apple.iTunes": { DeletedApplications: [], LibraryApplications: [] },
    [WIRELESS_DOMAIN]: {
      EnableWifiConnections: options.wifi ?? onNetwork,
      BonjourFullServiceName: `${mac(options.privateMac ? "private mac" : "mac")}@fe80::1._apple-mobdev2._tcp.local.`,
    },
  };
}
