import { sameUdid } from "../../core/device-id.js";
import { hasCode } from "../../core/errors.js";
import { attachedPhone, type Phone } from "../../lockdown/phone.js";
import { selectPhone } from "../../usbmux/attachments.js";
import { Usbmux } from "../../usbmux/client.js";
import type { DeviceOptions } from "./options.js";

export async function findPhone(options: DeviceOptions): Promise<Phone> {
  return selectPhone(await findPhones(options), options.udid);
}

/** Every phone in reach. With `udid`, the search may end as soon as that one is found. */
export async function findPhones(options: DeviceOptions): Promise<Phone[]> {
  const { address, discover, udid, signal } = options;
  const usbmux = new Usbmux(options);
  if (address !== undefined) {
    const { phoneAtAddress } = await import("./network.js");
    return [await phoneAtAddress(usbmux, address, udid === undefined ? [] : [udid], { signal })];
  }
  const attachments = await usbmux.listPhones().catch((error: unknown) => {
    // On Linux usbmuxd runs only while a phone is plugged in.
    if (discover && hasCode(error, "USBMUXD_UNAVAILABLE")) return [];
    throw error;
  });
  const phones = attachments.map((attachment) => attachedPhone(usbmux, attachment, signal));
  if (!discover || phones.some((phone) => udid !== undefined && sameUdid(phone.udid, udid))) return phones;
  const { discoverPhones } = await import("./network.js");
  const discovered = await discoverPhones(usbmux, options);
  return [...phones, ...discovered.filter((found) => !phones.some((phone) => phone.udid === found.udid))];
}
