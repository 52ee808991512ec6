import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { isPlausibleUdid } from "../core/device-id.js";
import { hasCode } from "../core/errors.js";
import { makePrivateFolder, namesIn, writeDurably } from "../core/files.js";
import { stateFolder } from "../core/user-folders.js";
import type { Usbmux } from "../usbmux/client.js";
import { type PairRecord, parsePairRecord } from "./pair-record.js";

const SYSTEM_FOLDER = process.platform === "linux" ? "/var/lib/lockdown" : undefined;

export interface PhoneIdentity {
  udid: string;
  /** The daemon's spelling of the UDID. */
  serial?: string | undefined;
  deviceId?: number | undefined;
}

/**
 * The pair records of this computer. usbmuxd keeps them, so every tool shares them. On Linux it
 * runs only while a phone is plugged in, so for Wi-Fi there is a private copy to fall back on.
 */
export class Pairings {
  readonly #usbmux: Usbmux;
  readonly #copies = join(stateFolder(), "pairings");

  constructor(usbmux: Usbmux) {
    this.#usbmux = usbmux;
  }

  async read({ udid, serial = udid }: PhoneIdentity): Promise<PairRecord | undefined> {
    try {
      for (const id of new Set([udid, serial])) {
        const stored = await this.#usbmux.readPairRecord(id);
        if (stored) return parsePairRecord(stored);
      }
      return undefined;
    } catch (error) {
      if (!hasCode(error, "USBMUXD_UNAVAILABLE")) throw error;
      return this.#folders()
        .map((folder) => readRecordFile(join(folder, `${udid}.plist`)))
        .find(Boolean);
    }
  }

  async save({ udid, deviceId }: PhoneIdentity, stored: Buffer): Promise<void> {
    await this.#usbmux.savePairRecord(udid, stored, deviceId);
    if (existsSync(this.#copyOf(udid))) this.keepCopy(udid, stored);
  }

  async delete({ udid, serial = udid }: PhoneIdentity): Promise<void> {
    this.dropCopy(udid);
    for (const id of new Set([udid, serial])) await this.#usbmux.deletePairRecord(id);
  }

  keepCopy(udid: string, stored: Buffer): void {
    makePrivateFolder(this.#copies);
    writeDurably(this.#copyOf(udid), stored);
  }

  dropCopy(udid: string): void {
    rmSync(this.#copyOf(udid), { force: true });
  }

  /** The phones whose records can be found without knowing their UDID: usbmuxd cannot list its own. */
  knownUdids(): string[] {
    const names = this.#folders().flatMap((folder) => readable(() => namesIn(folder)) ?? []);
    const udids = names
      .filter((name) => name.endsWith(".plist"))
      .map((name) => name.slice(0, -".plist".length));
    return [...new Set(udids)].filter((udid) => isPlausibleUdid(udid) && udid !== "SystemConfiguration");
  }

  #folders(): string[] {
    return SYSTEM_FOLDER && this.#usbmux.isDefault ? [SYSTEM_FOLDER, this.#copies] : [this.#copies];
  }

  #copyOf(udid: string): string {
    return join(this.#copies, `${udid}.plist`);
  }
}

function readRecordFile(path: string): PairRecord | undefined {
  return readable(() => parsePairRecord(readFileSync(path)));
}

/** The system's folder is often closed to ordinary users. */
function readable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
