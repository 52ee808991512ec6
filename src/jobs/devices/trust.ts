import { unpair as unpairPhone } from "../../lockdown/pairing.js";
import type { JobOptions } from "../events.js";
import { type ConnectOptions, pairAndOpen, withBriefSession } from "./connect.js";
import { findPhone } from "./find.js";
import { type Device, deviceFrom } from "./list.js";
import type { DeviceOptions } from "./options.js";

export type PairOptions = Omit<ConnectOptions, "pair">;

const NO_BAG =
  "The pairing has no escrow bag, so a backup fails when the screen locks. Pair again over USB with the phone unlocked; a managed phone may never give one.";
const RECORD_KEPT =
  "The phone has forgotten this computer, but the daemon did not delete its record. That is harmless, and pairing again replaces it.";

/** Makes the phone trust this computer. A pairing that works and has an escrow bag is kept, whichever tool made it. */
export function pair(options: PairOptions = {}): Promise<Device & { alreadyPaired: boolean }> {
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

/** Ends the pairing, for every tool on this computer. */
export async function unpair(
  options: DeviceOptions & JobOptions = {},
): Promise<{ udid: string; wasPaired: boolean }> {
  const phone = await findPhone(options);
  const warn = (): void => options.onEvent?.({ event: "warning", message: RECORD_KEPT });
  return { udid: phone.udid, wasPaired: await unpairPhone(phone, warn) };
}
