import { join } from "node:path";
import { hasCode } from "../../core/errors.js";
import { namesIn, readIfPresent } from "../../core/files.js";
import { PairedSession } from "../../lockdown/paired-session.js";
import type { Phone } from "../../lockdown/phone.js";
import { formatAddress } from "../../usbmux/address.js";
import { selectPhone } from "../../usbmux/attachments.js";
import { Usbmux } from "../../usbmux/client.js";
import { findPhones } from "../devices/find.js";
import type { DeviceOptions } from "../devices/options.js";
import { type Finding, ok, problem } from "./finding.js";

const USB_DEVICES = "/sys/bus/usb/devices";

export async function examinePhones(options: DeviceOptions): Promise<Finding[]> {
  const findings: Finding[] = [];
  let usbmux: Usbmux | undefined;
  try {
    usbmux = new Usbmux(options);
    const phones = await findPhones(options);
    if (options.address === undefined && !options.discover) {
      findings.push(ok("usbmuxd", `usbmuxd answers at ${formatAddress(usbmux.address)}.`));
    }
    const chosen =
      options.udid === undefined && phones.length > 0 ? phones : [selectPhone(phones, options.udid)];
    for (const phone of chosen) findings.push(await examinePairing(phone));
  } catch (error) {
    findings.push(problem(hasCode(error, "NO_DEVICE", "NOT_PAIRED") ? "phone" : "usbmuxd", error));
    if (usbmux?.isDefault && options.udid === undefined && phoneOnUsbBus()) {
      const message = "The kernel sees an iPhone on USB, but usbmuxd does not list it.";
      findings.push({
        check: "usbmuxd",
        status: "problem",
        message,
        hint: "Run `sudo systemctl restart usbmuxd`.",
      });
    }
  }
  return findings;
}

async function examinePairing(phone: Phone): Promise<Finding> {
  try {
    const session = await PairedSession.open(phone, await phone.pairings.read(phone));
    session.close();
    const message = `${session.values.DeviceName ?? "The phone"} (${phone.udid}) trusts this computer.`;
    if (session.record.escrowBag) return ok("pairing", message);
    const hint =
      "Backups will fail when its screen locks. Connect it by USB, unlock it and run `ibackup pair`.";
    return {
      check: "pairing",
      status: "warning",
      message: `${message} The pairing has no escrow bag.`,
      hint,
    };
  } catch (error) {
    return problem("pairing", error, phone.udid);
  }
}

function phoneOnUsbBus(): boolean {
  const read = (device: string, file: string): string =>
    readIfPresent(join(USB_DEVICES, device, file))?.toString() ?? "";
  const isPhone = (device: string): boolean =>
    read(device, "idVendor").startsWith("05ac") && /^12[9a]/.test(read(device, "idProduct"));
  return process.platform === "linux" && namesIn(USB_DEVICES).some(isPhone);
}
