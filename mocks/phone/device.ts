import type { Socket } from "node:net";
import type { PlistDict, PlistValue } from "../../src/plist/values.js";
import type { Speaker } from "../wire/channel.js";
import type { Settings, Transport } from "./options.js";
import type { RequestLog } from "./requests.js";

export const LOCKDOWN_PORT = 62078;

/** How a connection came: through one of usbmuxd's entries, or straight over TCP. */
export type Route = Transport | "direct";
export type OnSocket = (socket: Socket) => void;

/** What the phone's parts and services see of it. One that needs more declares that itself. */
export interface Device extends RequestLog, Speaker {
  readonly seed: number;
  readonly udid: string;
  readonly settings: Settings;
  readonly clock: Date;
  readonly values: {
    domain(domain: string): PlistDict;
    get(domain: string, key: string): PlistValue | undefined;
    set(domain: string, key: string, value: PlistValue | undefined): void;
  };
  violate(service: string, text: string): void;
}

export function runsAtLeast({ values }: Device, version: string): boolean {
  return String(values.get("", "ProductVersion")).localeCompare(version, "en", { numeric: true }) >= 0;
}
