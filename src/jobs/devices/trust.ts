import { hasCode, IbackupError } from "../../core/errors.js";
import { unpair as unpairPhone } from "../../lockdown/pairing.js";
import { remotelyPairedUdids } from "../../lockdown/remote-pairings.js";
import type { JobOptions } from "../events.js";
import { type ConnectOptions, pairAndOpen, withBriefSession } from "./connect.js";
import { findPhone } from "./find.js";
import { type Device, deviceFrom } from "./list.js";
import type { DeviceOptions } from "./options.js";

export interface PairOptions extends Omit<ConnectOptions, "pair"> {
  /** Make the remote pairing that `via: "remote"` needs. Experimental. */
  remote?: boolean | undefined;
  /** Gives the PIN once a device shows one, as an Apple TV does. */
  askPin?: (() => Promise<string>) | undefined;
}

const NO_BAG =
  "The pairing has no escrow bag, so a backup fails when the screen locks. Pair again over USB with the phone unlocked; a managed phone may never give one.";
const RECORD_KEPT =
  "The phone has forgotten this computer, but the daemon did not delete its record. That is harmless, and pairing again replaces it.";

/** Makes the phone trust this computer. A pairing that works and has an escrow bag is kept, whichever tool made it. */
export async function pair(options: PairOptions = {}): Promise<Device & { alreadyPaired: boolean }> {
  if (options.remote) return (await import("./remote-trust.js")).pairRemotely(options);
  return withBriefSession(
    { ...options, pair: true },
    async ({ phone, values, record: found }, newlyPaired) => {
      let record = found;
      if (!record.escrowBag && !newlyPaired && phone.route.connection === "usb") {
        const renewed = await pairAndOpen(phone, record, options);
        renewed.close();
        record = renewed.record;
      }
      if (!record.escrowBag) options.onEvent?.({ event: "warning", message: NO_BAG });
      return {
        ...deviceFrom(phone, values, true),
        alreadyPaired: !newlyPaired && record.stored.equals(found.stored),
      };
    },
  );
}

/** Ends the pairing, for every tool on this computer, and forgets a remote one. With `remote`, only the latter. */
export async function unpair(
  options: DeviceOptions & JobOptions & Pick<PairOptions, "remote"> = {},
): Promise<{ udid: string; wasPaired: boolean }> {
  if (options.remote) return (await import("./remote-trust.js")).forgetRemotely(options);
  const phone = await findPhone(options).catch(async (error: unknown) => {
    if (!hasCode(error, "NO_DEVICE", "USBMUXD_UNAVAILABLE") || remotelyPairedUdids().length === 0)
      throw error;
    if (options.udid && (await import("./remote-trust.js")).isRemoteOnly(options.udid)) return undefined;
    const hint = `${error.hint} \`ibackup unpair --remote\` forgets a remote pairing without the device.`;
    throw new IbackupError(error.code, error.message, { hint, details: error.details });
  });
  if (!phone) return unpair({ ...options, remote: true });
  const warn = (): void => options.onEvent?.({ event: "warning", message: RECORD_KEPT });
  const { udid } = phone;
  const wasPaired = await unpairPhone(phone, warn);
  return remotelyPairedUdids().includes(udid)
    ? unpair({ ...options, udid, remote: true })
    : { udid, wasPaired };
}
