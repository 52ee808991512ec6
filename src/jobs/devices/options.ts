import type { TraceFile } from "../../core/trace-file.js";
import type { MdnsOptions } from "../../lockdown/discovery.js";
import type { UsbmuxOptions } from "../../usbmux/client.js";

export interface SearchOptions extends UsbmuxOptions {
  /** A paired phone's IP address or host name, to reach it over Wi-Fi without usbmuxd. */
  address?: string | undefined;
  /** Also look for paired phones on the local network, by Bonjour. */
  discover?: boolean | undefined;
  signal?: AbortSignal | undefined;
  /** @internal */
  mdns?: MdnsOptions | undefined;
  /** @internal */
  trace?: TraceFile | undefined;
}

export interface DeviceOptions extends SearchOptions {
  /** Optional when there is one phone. Case and the dash do not matter. */
  udid?: string | undefined;
}

export const VIA = ["lockdown", "tunnel", "remote"] as const;

/** The way to a phone's services. `tunnel` needs iOS 17.4, and `remote` a remote pairing; both are experimental. */
export type Via = (typeof VIA)[number];

export interface ViaOptions {
  /** Default: "lockdown". */
  via?: Via | undefined;
}
