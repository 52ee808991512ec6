import type { PlistDict } from "../../src/plist/values.js";
import type { Transport } from "../phone/options.js";
import type { Phone } from "../phone/phone.js";
import { WIRELESS_DOMAIN } from "../phone/values.js";

/** One line of usbmuxd's list: a phone, as reached one way. */
export interface Entry {
  deviceId: number;
  phone: Phone;
  transport: Transport;
}

const FAMILY_BYTES = {
  linux: { v4: [0x02, 0x00], v6: [0x0a, 0x00] },
  bsd: { v4: [0x10, 0x02], v6: [0x1c, 0x1e] },
} as const;

export function listedUdid({ udid, settings }: Phone): string {
  return settings.listedWithoutDash ? udid.replace("-", "") : udid;
}

export function attachedMessage({ deviceId, phone, transport }: Entry): PlistDict {
  const properties =
    transport === "usb"
      ? {
          ConnectionType: "USB",
          ConnectionSpeed: 480_000_000,
          LocationID: 0x10000 + deviceId,
          ProductID: 0x12a8,
        }
      : {
          ConnectionType: "Network",
          NetworkAddress: sockaddr(phone),
          EscapedFullServiceName: phone.values.get(WIRELESS_DOMAIN, "BonjourFullServiceName"),
          InterfaceIndex: 1,
        };
  return {
    MessageType: "Attached",
    DeviceID: deviceId,
    Properties: { ...properties, DeviceID: deviceId, SerialNumber: listedUdid(phone) },
  };
}

function sockaddr({ wifi, settings }: Phone): Buffer {
  const bytes = Buffer.alloc(128);
  if (wifi.host === "::1") {
    bytes.set(FAMILY_BYTES[settings.sockaddr].v6);
    bytes[23] = 1;
  } else {
    bytes.set(FAMILY_BYTES[settings.sockaddr].v4);
    bytes.set(wifi.host.split(".").map(Number), 4);
  }
  return bytes;
}
