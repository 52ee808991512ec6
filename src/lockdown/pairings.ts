import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { isPlausibleUdid } from "../core/device-id.js";
import { hasCode } from "../core/errors.js";
import { ifReadable, makePrivateFolder, namesIn, writeDurably } from "../core/files.js";
import { readJsonObject, writeJson } from "../core/json-file.js";
import { stateFolder } from "../core/user-folders.js";
import { asString } from "../plist/values.js";
import type { Usbmux } from "../usbmux/client.js";
import { type PairRecord, parsePairRecord } from "./pair-record.js";

const SYSTEM_FOLDER = process.platform === "linux" ? "/var/lib/lockdown" : undefined;

export interface PhoneIdentity {
  udid: string;
  /** The daemon's spelling of the UDID. */
  serial?: string | undefined;
  deviceId?: number | undefined;
}

/** How to find a phone on the network again. */
export interface Whereabouts {
  /** The MAC address that it announces, which is often a private one. */
  mac?: string | undefined;
  host?: string | undefined;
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
    if (this.hasCopy(udid)) this.keepCopy(udid, stored);
  }

  /** Gives false if the daemon has kept its record. */
  async delete({ udid, serial = udid }: PhoneIdentity): Promise<boolean> {
    this.dropCopy(udid);
    const ids = [...new Set([udid, serial])];
    return (await Promise.all(ids.map((id) => this.#usbmux.deletePairRecord(id)))).every(Boolean);
  }

  hasCopy(udid: string): boolean {
    return existsSync(this.#copyOf(udid));
  }

  keepCopy(udid: string, stored: Buffer): void {
    makePrivateFolder(this.#copies);
    writeDurably(this.#copyOf(udid), stored);
  }

  dropCopy(udid: string): void {
    rmSync(this.#copyOf(udid), { force: true });
    rmSync(this.#copyOf(udid, "json"), { force: true });
  }

  whereabouts(udid: string): Whereabouts {
    const { mac, host } = ifReadable(() => readJsonObject(this.#copyOf(udid, "json"))) ?? {};
    return { mac: asString(mac), host: asString(host) };
  }

  /** No job fails for want of this. */
  keepWhereabouts(udid: string, found: Whereabouts): void {
    const kept = this.whereabouts(udid);
    const { mac = kept.mac, host = kept.host } = found;
    if (mac === kept.mac && host === kept.host) return;
    ifReadable(() => {
      makePrivateFolder(this.#copies);
      writeJson(this.#copyOf(udid, "json"), { mac, host });
    });
  }

  /** The phones whose records can be found without knowing their UDID: usbmuxd cannot list its own. */
  knownUdids(): string[] {
    const names = this.#folders().flatMap((folder) => ifReadable(() => namesIn(folder)) ?? []);
    const udids = names
      .filter((name) => name.endsWith(".plist"))
      .map((name) => name.slice(0, -".plist".length));
    return [...new Set(udids)].filter((udid) => isPlausibleUdid(udid) && udid !== "SystemConfiguration");
  }

  #folders(): string[] {
    return SYSTEM_FOLDER && this.#usbmux.isDefault ? [SYSTEM_FOLDER, this.#copies] : [this.#copies];
  }

  #copyOf(udid: string, extension = "plist"): string {
    return join(this.#copies, `${udid}.${extension}`);
  }
}

/** The system's folder is often closed to ordinary users. */
function readRecordFile(path: string): PairRecord | undefined {
  return ifReadable(() => parsePairRecord(readFileSync(path)));
}
