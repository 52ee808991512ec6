import { looksLikeUdid, sameUdid } from "../../core/device-id.js";
import { IbackupError } from "../../core/errors.js";
import { foldName } from "../../core/text.js";
import { listDevices } from "../../jobs/devices/list.js";
import type { SearchOptions, Via } from "../../jobs/devices/options.js";

/**
 * The UDID of the phone in reach that has this name. A beginning is not enough: the phone that was meant may
 * be unplugged. Other text comes back as it is, for the job to report in its own way.
 */
export async function udidOfName(
  text: string,
  { address, discover, via, remote }: SearchOptions & { via?: Via; remote?: boolean },
): Promise<string> {
  // Remote pairing has the names in its records, and its address is not lockdown's.
  if (looksLikeUdid(text) || via === "remote" || (remote && (address !== undefined || discover))) return text;
  const devices = await listDevices({ address, discover }).catch((error: unknown) => {
    if (address !== undefined) throw error;
    return [];
  });
  const matches = devices.filter(
    ({ udid, name }) => sameUdid(udid, text) || (name && foldName(name) === foldName(text)),
  );
  if (matches.length > 1) {
    const udids = matches.map(({ udid }) => udid).join(", ");
    throw new IbackupError("MULTIPLE_DEVICES", `${matches.length} phones are called "${text}": ${udids}.`, {
      hint: "Pick one by its UDID.",
    });
  }
  if (matches[0] || address === undefined) return matches[0]?.udid ?? text;
  throw new IbackupError("NO_DEVICE", `The phone at ${address} is not called "${text}".`, {
    hint: "Check the address, or leave out --udid.",
  });
}
