import { unpair as unpairPhone } from "../../lockdown/pairing.js";
import { type ConnectOptions, withSession } from "./connect.js";
import { type DeviceOptions, findPhone } from "./find.js";
import { type Device, deviceFrom } from "./list.js";

export type PairOptions = Omit<ConnectOptions, "pair">;

/** Makes the phone trust this computer. A pairing that works is kept, whichever tool made it. */
export function pair(options: PairOptions = {}): Promise<Device & { alreadyPaired: boolean }> {
  return withSession({ ...options, pair: true }, async (session, newlyPaired) => ({
    ...deviceFrom(session.phone, session.values, true),
    alreadyPaired: !newlyPaired,
  }));
}

/** Ends the pairing, for every tool on this computer. */
export async function unpair(options: DeviceOptions = {}): Promise<{ udid: string; wasPaired: boolean }> {
  const phone = await findPhone(options);
  return { udid: phone.udid, wasPaired: await unpairPhone(phone) };
}
