import { canonicalUdid, isPlausibleUdid, sameUdid } from "../core/device-id.js";
import { IbackupError } from "../core/errors.js";
import { asBuffer, asDict, asNumber, asString, type PlistValue } from "../plist/values.js";
import { hostOfSockaddr } from "./sockaddr.js";

export type ConnectionKind = "usb" | "network";

/** One way to reach a phone, as usbmuxd lists it. A phone on both USB and Wi-Fi has two. */
export interface Attachment {
  /** Changes each time the phone is attached. */
  deviceId: number;
  udid: string;
  /** The UDID as the daemon spells it. */
  serial: string;
  connection: ConnectionKind;
  host: string | undefined;
}

/** Reads an `Attached` message; gives nothing for one without a usable id. */
export function parseAttachment(message: PlistValue): Attachment | undefined {
  const properties = asDict(asDict(message)?.Properties);
  const deviceId = asNumber(asDict(message)?.DeviceID ?? properties?.DeviceID);
  const serial = asString(properties?.SerialNumber)?.replace(/\0+$/, "");
  if (deviceId === undefined || serial === undefined || !isPlausibleUdid(serial)) return undefined;
  const address = asBuffer(properties?.NetworkAddress);
  return {
    deviceId,
    udid: canonicalUdid(serial),
    serial,
    connection: properties?.ConnectionType === "Network" ? "network" : "usb",
    host: address && hostOfSockaddr(address),
  };
}

/** One attachment for each phone, USB where it has both. */
export function onePerPhone(attachments: Iterable<Attachment>): Attachment[] {
  const phones = new Map<string, Attachment>();
  for (const attachment of attachments) {
    if (phones.get(attachment.udid)?.connection !== "usb") phones.set(attachment.udid, attachment);
  }
  return [...phones.values()];
}

/** The phone with that UDID, or the only one. */
export function selectPhone<Phone extends { udid: string }>(phones: readonly Phone[], udid?: string): Phone {
  const matches = udid === undefined ? phones : phones.filter((phone) => sameUdid(phone.udid, udid));
  const attached = phones.map((phone) => phone.udid).join(", ");
  if (matches.length > 1) {
    throw new IbackupError("MULTIPLE_DEVICES", `${phones.length} phones are attached: ${attached}.`, {
      hint: "Pick one with --udid; `ibackup list-devices` shows their names.",
    });
  }
  if (matches[0]) return matches[0];
  const others = attached ? ` Attached: ${attached}.` : "";
  throw new IbackupError(
    "NO_DEVICE",
    udid ? `The phone ${udid} is not attached.${others}` : "No phone is attached.",
    {
      hint:
        udid && /[^0-9a-f-]/i.test(udid)
          ? "Plug it in. --udid takes a UDID or a whole name, as `ibackup list-devices` shows them."
          : "Plug it in with a cable that carries data, and unlock it.",
    },
  );
}
